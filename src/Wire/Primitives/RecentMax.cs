namespace Wire.Primitives;

/// <summary>The largest value of the present period and the two before it. It mutates, so keep it in a field.</summary>
internal struct RecentMax
{
    private double _present;
    private double _previous;
    private double _oldest;

    public readonly double Value => Math.Max(_present, Math.Max(_previous, _oldest));

    public void Add(double value) => _present = Math.Max(_present, value);

    /// <summary>A period with no values does not count, so that what is known outlasts a pause.</summary>
    public void EndPeriod()
    {
        if (_present > 0)
        {
            (_oldest, _previous, _present) = (_previous, _present, 0);
        }
    }
}
