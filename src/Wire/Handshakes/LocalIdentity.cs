using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>Who this node is, and what it says of itself in a handshake.</summary>
/// <param name="settings">This node's.</param>
/// <param name="key">Its static key.</param>
/// <param name="address">The first value of <see cref="Address"/>.</param>
/// <param name="epoch">Tells this run of the node from any other with its id.</param>
internal sealed class LocalIdentity(Settings settings, P256Key key, NodeAddress address, long epoch)
{
    /// <summary>The features since version 1, which every node offers.</summary>
    private const Features LaterFeatures = Features.EarlyData | Features.Channels | Features.Traversal;

    private long _generation;

    /// <summary>Its id, and where it tells peers that it can be dialled. A wildcard tells only the port.</summary>
    public NodeAddress Address { get; set; } = address;

    public long Epoch => epoch;

    private Features Known => Features.Version1 | (LaterFeatures & (Features)settings.FeatureMask);

    public bool Knows(Features feature) => (Known & feature) != 0;

    public long NextGeneration() => ++_generation;

    public NoiseHandshake BeginNoise(bool initiator, Func<P256Key> ephemeral, long dialId) =>
        NoiseHandshake.Create(initiator, key, ephemeral, FirstFlight.Prologue(dialId), settings.Secret);

    public NodeInfo Describe(long generation, long associationId)
    {
        Features features = (settings.MaxOpenSockets > 0 ? Features.AcceptsSockets : 0)
            | (settings.AllowRelay ? Features.Relays : 0)
            | (settings.ChosenId is null ? 0 : Features.ChosenId)
            | (settings.Advertise is null ? 0 : Features.Advertises)
            | (LaterFeatures & Known);
        byte keyLifetimeLog2 = (byte)settings.KeyLifetimeLog2;
        return new NodeInfo(
            features,
            epoch,
            generation,
            associationId,
            settings.MaxMessageSize,
            keyLifetimeLog2,
            Address.Target,
            Address.Id)
        {
            StreamSlots = Knows(Features.Channels) ? ChannelLimits.FirstSlotsFor(settings.MaxStreams) : default,
        };
    }

    /// <summary>Keeps only the features that this node knows, so a later one that is left is on both sides.</summary>
    public bool TryReadRemote(ReadOnlySpan<byte> payload, out NodeInfo remote)
    {
        bool isValid = NodeInfo.TryRead(payload, out remote);
        remote = remote with { Features = remote.Features & Known };
        return isValid;
    }

    /// <summary>The other side's id. With a secret, a flight that can be read came from a holder of it.</summary>
    public NodeId Identify(NoiseHandshake noise, in NodeInfo remote) =>
        settings.Secret is not null && remote.Has(Features.ChosenId)
            ? remote.Id
            : NodeId.FromPublicKey(noise.RemoteStaticKey);
}
