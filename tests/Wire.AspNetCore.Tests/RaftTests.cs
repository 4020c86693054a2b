using System.Collections.Concurrent;
using System.Net;
using System.Text;
using DotNext.IO;
using DotNext.Net;
using DotNext.Net.Cluster.Consensus.Raft;
using DotNext.Net.Cluster.Consensus.Raft.Membership;
using DotNext.Net.Cluster.Consensus.Raft.StateMachine;
using Microsoft.AspNetCore.Connections;

namespace Wire.AspNetCore.Tests;

/// <summary>DotNext's Raft, which knows nothing of Wire, on the two factories.</summary>
public sealed class RaftTests : WebTest
{
    [Fact]
    public async Task Three_members_commit_entries_and_elect_anew_when_the_leader_goes()
    {
        string folder = Own(new TemporaryFolder()).Path;
        WireNode[] nodes = [StartNode(), StartNode(), StartNode()];
        List<Member> members = [.. nodes.Select(node => Own(new Member(node, nodes, Path.Combine(folder, $"{node.Id}"))))];
        await Task.WhenAll(members.Select(member => member.Cluster.StartAsync()));

        (Member first, long firstTerm) = await CommitAsync(members, "one");
        await Task.WhenAll(members.Select(member => member.Entries.HasAsync("one")));

        // Its node goes first, so that the others get no farewell from Raft.
        await first.Node.DisposeAsync();
        members.Remove(first);
        (_, long secondTerm) = await CommitAsync(members, "two");

        await Task.WhenAll(members.Select(member => member.Entries.HasAsync("two")));
        members.Should().AllSatisfy(member => member.Entries.Applied.Distinct().Should().Equal("one", "two"));
        secondTerm.Should().BeGreaterThan(firstTerm);
    }

    /// <summary>Returns the leader. On a busy machine one may lose its place before its entry is committed.</summary>
    private static async Task<(Member Leader, long Term)> CommitAsync(List<Member> members, string entry)
    {
        using var deadline = new CancellationTokenSource(Deadline);
        while (true)
        {
            Task[] elections = [.. members.Select(member => member.Cluster.WaitForLeadershipAsync(deadline.Token))];
            Member leader = members[Array.IndexOf(elections, await Task.WhenAny(elections))];
            deadline.Token.ThrowIfCancellationRequested();
            long term = leader.Cluster.Term;
            try
            {
                await leader.Cluster.ReplicateAsync(Encoding.UTF8.GetBytes(entry).AsMemory(), token: deadline.Token);
                return (leader, term);
            }
            catch (NotLeaderException)
            {
                await Task.Yield();
            }
        }
    }

    private sealed class Member : IAsyncDisposable
    {
        private readonly WriteAheadLog _log;

        public Member(WireNode node, WireNode[] all, string folder)
        {
            var configuration = new RaftCluster.CustomTransportConfiguration(
                EndPointOf(node), new WireConnectionListenerFactory(node), new WireConnectionFactory(node))
            {
                EndPointComparer = UriEndPoint.Comparer,
                ConfigurationStorage = null,
                ColdStart = false,
                LowerElectionTimeout = 400,
                UpperElectionTimeout = 800,
            };
            var initial = ((InMemoryClusterConfigurationStorage<EndPoint>)configuration.ConfigurationStorage)
                .CreateInitialConfigurationBuilder();
            initial.UnionWith(all.Select(EndPointOf));
            initial.Build();

            (Node, Entries) = (node, new Entries(Directory.CreateDirectory(Path.Combine(folder, "snapshots"))));
            _log = new WriteAheadLog(new WriteAheadLog.Options { Location = folder }, Entries);
            Cluster = new RaftCluster(configuration) { AuditTrail = _log };
        }

        public WireNode Node { get; }

        public Entries Entries { get; }

        public RaftCluster Cluster { get; }

        public async ValueTask DisposeAsync()
        {
            await Cluster.StopAsync();
            await Cluster.DisposeAsync();
            await _log.DisposeAsync();
            await Entries.DisposeAsync();
        }

        private static UriEndPoint EndPointOf(WireNode node) => new(new Uri($"wire://{node.Address}/raft"));
    }

    private sealed class Entries(DirectoryInfo snapshots) : SimpleStateMachine(snapshots)
    {
        private readonly ConcurrentDictionary<string, TaskCompletionSource> _seen = [];

        public ConcurrentQueue<string> Applied { get; } = [];

        public Task HasAsync(string entry) => _seen.GetOrAdd(entry, _ => Signal()).Task.WaitAsync(Deadline);

        protected override ValueTask<bool> ApplyAsync(LogEntry entry, CancellationToken token)
        {
            if (entry.TryGetPayload(out var payload) && Encoding.UTF8.GetString(payload) is { Length: > 0 } text)
            {
                Applied.Enqueue(text);
                _seen.GetOrAdd(text, _ => Signal()).TrySetResult();
            }

            return new(false);
        }

        protected override ValueTask PersistAsync(IAsyncBinaryWriter writer, CancellationToken token) => throw new NotSupportedException();

        protected override ValueTask RestoreAsync(FileInfo snapshotFile, CancellationToken token) => throw new NotSupportedException();
    }

    private sealed class TemporaryFolder : IDisposable
    {
        public string Path { get; } = Directory.CreateTempSubdirectory("wire-raft").FullName;

        public void Dispose() => Directory.Delete(Path, recursive: true);
    }
}
