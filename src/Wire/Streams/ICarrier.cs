namespace Wire.Streams;

/// <summary>What the streams need of whichever carrier takes their bytes.</summary>
internal interface ICarrier
{
    /// <summary>Sends every stream's status now, and sees to it that it arrives.</summary>
    void SendStatus();

    /// <summary>Makes sure that something is in flight that the peer must answer.</summary>
    void RequestAck();

    /// <summary>Requests an immediate acknowledgement, behind the data that can leave.</summary>
    void RequestAckAfterData();
}
