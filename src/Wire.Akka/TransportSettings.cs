using Akka.Actor;
using Akka.Configuration;

namespace Wire.Akka;

/// <summary>The HOCON section and the <see cref="WireSetup"/>, checked and merged.</summary>
internal sealed class TransportSettings
{
    private static readonly string[] Keys =
    [
        "transport-class", "applied-adapters", "public-hostname", "public-port", "address-by-id",
        "maximum-frame-size", "send-buffer-size", .. HoconNode.Keys,
    ];

    private readonly Section _section;
    private readonly WireSetup _setup;
    private readonly bool _isById;
    private readonly string? _publicHost;
    private readonly int? _publicPort;

    /// <exception cref="ConfigurationException">A setting is unknown or not allowed.</exception>
    public TransportSettings(Section section, WireSetup setup, Config root)
    {
        (_section, _setup) = (section, setup);
        CheckKeys();

        // As with Akka's own transport, an empty host and port 0 stand for the ones that are listened on.
        _publicHost = (setup.PublicHostName ?? section.Text("public-hostname")) is [_, ..] host ? host : null;
        _publicPort = (setup.PublicPort ?? section.Port("public-port")) is int port and not 0 ? port : null;
        _isById = setup.AddressById ?? section.Switch("address-by-id") ?? false;
        CheckAddress();

        MaxFrameSize = section.Size("maximum-frame-size", least: 32_000) ?? 128_000;
        SendBufferSize = section.Size("send-buffer-size", least: 1_024) ?? 1 << 20;
        FlushWait = root.GetTimeSpan("akka.remote.flush-wait-on-shutdown");
        HandshakeTimeout = root.GetTimeSpan("akka.remote.handshake-timeout");
    }

    public int MaxFrameSize { get; }

    public int SendBufferSize { get; }

    public TimeSpan FlushWait { get; }

    public TimeSpan HandshakeTimeout { get; }

    public WireNode? SharedNode => _setup.Node;

    public WireNode StartNode(AkkaLogger log) => _setup.Options is { } options
        ? WireNode.Start(options with { LoggerFactory = options.LoggerFactory ?? log })
        : HoconNode.Start(_section, log);

    public Address AddressOf(string system, WireNode node)
    {
        if (_isById)
        {
            return Addresses.ById(system, node.Id);
        }

        // Akka compares hosts as text, so a name stays as it was written.
        string? written = _section.Text("hostname") is { } name && !Addresses.IsWildcard(name) ? name : null;
        string host = _publicHost ?? written ?? node.Address.EndPoint.Address.ToString();
        return Addresses.ByHost(system, host, _publicPort ?? node.Address.EndPoint.Port);
    }

    private void CheckKeys()
    {
        if (_section.Keys.Except(Keys).FirstOrDefault() is { } unknown)
        {
            throw Section.Invalid(unknown, $"does not exist. The settings are {string.Join(", ", Keys.Order())}.");
        }

        if (_setup is { Node: not null, Options: not null })
        {
            throw new ConfigurationException("WireSetup has both a Node to share and Options for a new one. Keep one.");
        }

        // A secret that was ignored would leave the system open.
        bool hasNodeFromCode = _setup.Node is not null || _setup.Options is not null;
        if (hasNodeFromCode && _section.Keys.Intersect(HoconNode.Keys).FirstOrDefault() is { } ignored)
        {
            throw Section.Invalid(ignored, "has no effect on the node of a WireSetup. Set it in that node's options.");
        }
    }

    private void CheckAddress()
    {
        if (_isById && (_publicHost is not null || _publicPort is not null))
        {
            throw Section.Invalid("address-by-id", "leaves no place for a public host name or port. Keep one.");
        }

        if (_publicHost is { } host && !IsDialable(host))
        {
            throw Section.Invalid("public-hostname", "must be a name or an IP address that others can dial, no port.");
        }

        if (_publicPort is < 0 or > ushort.MaxValue)
        {
            throw Section.Invalid("public-port", "must be a number from 0 to 65535.");
        }

        static bool IsDialable(string host) =>
            !Addresses.IsWildcard(host) && Uri.CheckHostName(host) != UriHostNameType.Unknown;
    }
}
