namespace Wire.Associations;

/// <summary>A node's associations, by id.</summary>
internal sealed class AssociationTable(int capacity)
{
    private readonly Dictionary<long, Association> _byId = [];

    /// <summary>Those that have ended and whose messages are unread. They take up room until then.</summary>
    public int EndedWithUnreadMessages { get; set; }

    public int Count => _byId.Count;

    public bool IsFull => Count + EndedWithUnreadMessages >= capacity;

    public Association? Find(long id) => _byId.TryGetValue(id, out Association? association) ? association : null;

    public void Add(Association association) => _byId.Add(association.Id, association);

    public void Remove(Association association) => _byId.Remove(association.Id);
}
