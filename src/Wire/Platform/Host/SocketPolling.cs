using System.Net.Sockets;

namespace Wire.Platform.Host;

internal static class SocketPolling
{
    /// <summary>Asks without waiting. A failed poll counts as no: readiness lasts, so a later turn sees it.</summary>
    public static bool IsReady(this Socket socket, SelectMode mode)
    {
        try
        {
            return socket.Poll(0, mode);
        }
        catch (SocketException)
        {
            return false;
        }
    }
}
