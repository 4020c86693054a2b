using System.Runtime.CompilerServices;

namespace Wire.Release1;

internal static class Check
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    public static void That(bool holds, [CallerArgumentExpression(nameof(holds))] string claim = "")
    {
        if (!holds)
        {
            throw new InvalidOperationException($"Not true: {claim}");
        }
    }

    public static void Equal<T>(T expected, T actual, [CallerArgumentExpression(nameof(actual))] string name = "") =>
        That(EqualityComparer<T>.Default.Equals(expected, actual), $"{name} is {expected}. It is {actual}.");

    public static async Task<T> ThrowsAsync<T>(Func<Task> call, [CallerArgumentExpression(nameof(call))] string text = "")
        where T : Exception
    {
        try
        {
            await call();
        }
        catch (T exception)
        {
            return exception;
        }

        throw new InvalidOperationException($"No {typeof(T).Name} came from {text}");
    }
}
