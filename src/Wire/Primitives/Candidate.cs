namespace Wire.Primitives;

/// <summary>An endpoint at which a node says that it may be reached.</summary>
/// <param name="Endpoint">The endpoint.</param>
/// <param name="IsMapped">It is a NAT's, which probably lets in only those that the node has sent to.</param>
internal readonly record struct Candidate(Endpoint Endpoint, bool IsMapped);
