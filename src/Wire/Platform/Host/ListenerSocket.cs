using System.Net;
using System.Net.Sockets;
using Wire.Primitives;

namespace Wire.Platform.Host;

internal sealed class ListenerSocket(HostPlatform platform, Socket socket)
    : HostSocket(platform, socket), IListenerSocket
{
    public IStreamSocket? Accept(out bool exhausted)
    {
        exhausted = false;
        Socket? caller = null;
        try
        {
            // Accept reports an empty queue by throwing, so ask first.
            if (IsDisposed || !Socket.Poll(0, SelectMode.SelectRead))
            {
                return null;
            }

            caller = Socket.Accept();
            caller.Blocking = false;
            return Platform.WrapStream(caller, Endpoint.From((IPEndPoint)caller.RemoteEndPoint!));
        }
        catch (SocketException exception)
        {
            // Only these errors are sure to pass at once. Running out of resources has many error codes.
            exhausted = caller is null && exception.SocketErrorCode is not (SocketError.WouldBlock
                or SocketError.Interrupted or SocketError.ConnectionAborted or SocketError.ConnectionReset);
        }
        catch (ArgumentException)
        {
            // macOS gives no address for a caller that has already reset, and the runtime fails to parse that.
        }

        caller?.Dispose();
        return null;
    }
}
