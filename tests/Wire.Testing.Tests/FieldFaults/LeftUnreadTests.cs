namespace Wire.Testing.Tests.FieldFaults;

public class LeftUnreadTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Messages_left_unread_at_disposal_are_logged_with_their_count(bool reads) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        if (!reads)
        {
            // The reader takes one more message before it stands still.
            bob.StopReading();
        }

        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync(1 + 7);
        await flow.Handle.FlushAsync();

        await bob.Node.DisposeAsync();

        bob.Log.Where(line => line.Contains("unread")).Should().HaveCount(reads ? 0 : 1)
            .And.NotContain(line => !line.Contains("with 7 messages unread"));
    });
}
