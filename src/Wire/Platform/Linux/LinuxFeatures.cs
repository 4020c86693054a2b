namespace Wire.Platform.Linux;

/// <summary>What the Linux back end tries to use. It does without each one that the kernel refuses.</summary>
[Flags]
internal enum LinuxFeatures
{
    None = 0,

    /// <summary><c>epoll_pwait2</c>, whose timeout is finer than a millisecond.</summary>
    PreciseWait = 1,

    /// <summary><c>UDP_SEGMENT</c>: many datagrams go down the stack as one.</summary>
    SendOffload = 2,

    /// <summary><c>UDP_GRO</c>: many datagrams come up the stack as one.</summary>
    ReceiveOffload = 4,

    All = PreciseWait | SendOffload | ReceiveOffload,
}
