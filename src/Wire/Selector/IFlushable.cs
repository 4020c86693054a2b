namespace Wire.Selector;

/// <summary>Gathers what a turn of the loop sends, to give it to the kernel in one batch.</summary>
internal interface IFlushable
{
    void Flush();
}
