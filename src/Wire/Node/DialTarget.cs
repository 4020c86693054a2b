using Wire.Platform;
using Wire.Protocol;

namespace Wire.Node;

/// <summary>What the application's text names: a place, with or without an id; an id alone; or a ticket.</summary>
internal sealed record DialTarget(NodeId? Id = null, HostAndPort? Place = null, Ticket? Ticket = null)
{
    public const string Forms = "seed.example:9000, [::1]:9000 or id@myhost:9000";

    /// <summary>Returns null for text that is none of these, and says why.</summary>
    /// <param name="text">The application's.</param>
    /// <param name="fault">What is wrong with it.</param>
    /// <param name="isTicket">It seems to be meant as a ticket.</param>
    public static DialTarget? TryParse(string text, out string? fault, out bool isTicket)
    {
        text = HostAndPort.Unquote(text);
        int at = text.IndexOf('@');
        NodeId id = default;
        HostAndPort? place = HostAndPort.TryParse(text[(at + 1)..], out fault);
        fault ??= at < 0 ? null : NodeId.FindFault(text.AsSpan(0, at), out id);
        fault ??= place!.IsAnyHost ? "it names no host" : null;
        fault ??= place!.Port is null or 0 ? "it needs a port from 1 to 65535" : null;
        isTicket = fault is not null && Ticket.LooksLikeOne(text);
        if (fault is null)
        {
            return new DialTarget(at < 0 ? null : id, place);
        }

        if (isTicket)
        {
            return Ticket.TryParse(text, out fault) is { } ticket ? new DialTarget(ticket.Id, Ticket: ticket) : null;
        }

        return NodeId.TryParse(text, out id) ? new DialTarget(id) : null;
    }

    /// <exception cref="ArgumentException">The text is none of the forms.</exception>
    public static DialTarget Parse(string text, string parameterName) =>
        TryParse(text, out string? fault, out bool isTicket) ?? throw new ArgumentException(
            isTicket
                ? $"The ticket cannot be used: {fault}."
                : $"'{text}' is not a host and a port, such as {Forms}: {fault}.",
            parameterName);
}
