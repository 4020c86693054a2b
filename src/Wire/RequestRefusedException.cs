namespace Wire;

/// <summary>
/// A service's handler throws this to refuse a request on purpose, as <see cref="WireMessage.RefuseAsync"/> does. It is
/// not logged. The caller gets a <see cref="WireException"/> with <see cref="WireError.RequestRefused"/>.
/// </summary>
/// <param name="reason">The caller's <see cref="WireException.Reason"/>. It is cut at 1,024 bytes of UTF-8.</param>
public sealed class RequestRefusedException(string reason)
    : Exception(reason ?? throw new ArgumentNullException(nameof(reason)));
