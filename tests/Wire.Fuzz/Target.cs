using Wire.Peers;
using Wire.Primitives;
using Wire.Streams;

namespace Wire.Fuzz;

/// <summary>Plays an input against a fresh node. Any exception is a finding; <see cref="MockNode"/> adds logged errors and leaks.</summary>
internal abstract class Target
{
    /// <summary>Above what the longest input can cause honestly, and below one message of the largest size.</summary>
    private const long MaxAllocatedBytes = 48 * 1024 * 1024;

    public abstract Step[][] Seeds { get; }

    protected MockNode Node { get; private set; }

    /// <summary>Associated from the start.</summary>
    protected RawPeer Peer { get; private set; }

    /// <summary>Also associated, and never misbehaves. Whatever happens, the node must go on serving it.</summary>
    protected RawPeer Bystander { get; private set; }

    /// <summary>What <see cref="Peer"/> starts with, besides sockets.</summary>
    protected virtual Features PeerFeatures => Features.None;

    public void Run(byte[] input)
    {
        long allocatedBefore = GC.GetAllocatedBytesForCurrentThread();
        var options = new WireOptions
        {
            AllowRelay = true,
            ReceiveBudget = 4 << 20,
            MaxStreams = 200,
            MaxConcurrentRequests = 3,
            Linger = TimeSpan.Zero,
            IdleTimeout = TimeSpan.FromSeconds(15),
        };
        using (Node = new MockNode(options))
        {
            Peer = new RawPeer(Node, 1);
            Peer.Info = Peer.Info with { Features = Peer.Info.Features | PeerFeatures, StreamSlots = 3 };
            Peer.AssociateWithoutNoise();
            Bystander = new RawPeer(Node, 2).AssociateWithoutNoise();
            Begin();
            foreach (Step step in Step.Decode(input).TakeWhile(_ => Node.Platform.Now < 30 * Time.Second))
            {
                Play(step);
                Node.Platform.Settle();
                CheckBudget();
            }

            CheckBystander();
            End();
        }

        CheckAfterStop();
        long allocated = GC.GetAllocatedBytesForCurrentThread() - allocatedBefore;
        if (allocated > MaxAllocatedBytes)
        {
            throw new InvalidOperationException($"An input of {input.Length} bytes caused {allocated} bytes to be allocated.");
        }
    }

    /// <summary>Forgets the last input.</summary>
    protected abstract void Begin();

    protected abstract void Play(Step step);

    /// <summary>Lets go of what the application holds.</summary>
    protected virtual void End()
    {
    }

    protected virtual void CheckAfterStop()
    {
    }

    private void CheckBudget()
    {
        ReceiveBudget budget = Node.Local.Budget;
        if (budget.Held < 0 || budget.Held > budget.PoolForReplies)
        {
            throw new InvalidOperationException($"The budget holds {budget.Held} bytes of a pool of {budget.PoolForReplies}.");
        }
    }

    private void CheckBystander()
    {
        // It answers nothing, so after this long the node is right to have given it up.
        if (Node.Platform.Now < Node.Local.Settings.DeadAfter)
        {
            Bystander.Send(Bystander.Next(Frame.Message([1])));
            if (!Node.ReadAll().Exists(message => message.From.Id == Bystander.Id))
            {
                throw new InvalidOperationException("The node no longer serves an honest peer.");
            }
        }
    }
}
