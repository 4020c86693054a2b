namespace Wire.Testing.Scheduling;

/// <summary>Why a run fails.</summary>
/// <param name="Cause">What was thrown.</param>
/// <param name="Elapsed">The virtual time at which it was thrown.</param>
/// <param name="Note">Sentences to follow the cause's own message, each after a space.</param>
internal sealed record Failure(Exception Cause, TimeSpan Elapsed, string Note = "")
{
    /// <summary>The test never ended, which is what happens when a task that it depends on has died.</summary>
    public bool IsStuck { get; init; }

    public static Failure Unhandled(Exception cause, TimeSpan elapsed, string source) => new(
        cause,
        elapsed,
        $" ({source} If the test expects that, call Simulation.AllowUnhandled<{cause.GetType().Name}>() first.)");

    /// <summary>Adds a dropped task's failure, which is only found after the run.</summary>
    public Failure With(Failure dropped) => IsStuck
        ? dropped with { Note = $"{dropped.Note} {Cause.Message}" }
        : this with { Note = $"{Note} (A task that nothing awaited threw too: {dropped.Cause.Message})" };
}
