using System.Runtime.InteropServices;
using FileSend;
using Wire;

const string Usage = """
    Sends one file from one process to another, encrypted.

      FileSend receive [--listen IP:PORT] [--into FOLDER]
      FileSend send ADDRESS FILE

    receive    Prints its address, takes one file from whoever sends first, and exits. It never overwrites.
    --listen   Default 127.0.0.1:0, a free port for this machine alone. For other machines: 0.0.0.0:9000.
    --into     Default ./received
    ADDRESS    What the receiver printed. A plain HOST:PORT works too, but trusts whoever answers there.

    Exits with 0 when the file is saved and its SHA-256 matches, 1 when the transfer fails, 2 on bad arguments.
    """;

if (args.Any(argument => argument is "--help" or "-h"))
{
    Console.WriteLine(Usage);
    return 0;
}

using var stop = new CancellationTokenSource();
using var interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
using var terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
try
{
    await (args switch
    {
        ["send", string address, string path] => Sender.RunAsync(address, path, stop.Token),
        ["send", ..] => throw new ArgumentException("send takes an address and a file."),
        ["receive", .. string[] options] => ReceiveAsync(options),
        _ => throw new ArgumentException("The first argument is send or receive."),
    });
    return 0;
}
catch (ArgumentException exception)
{
    Console.Error.WriteLine($"{exception.Message}\nFileSend --help shows how to use it.");
    return 2;
}
catch (Exception exception) when (exception is WireException or IOException or UnauthorizedAccessException or OperationCanceledException)
{
    Console.Error.WriteLine(stop.IsCancellationRequested ? "Interrupted." : $"Failed: {exception.Message}");
    return 1;
}

Task ReceiveAsync(ReadOnlySpan<string> options)
{
    (string listen, string folder) = ("127.0.0.1:0", "received");
    for (; !options.IsEmpty; options = options[2..])
    {
        (listen, folder) = options switch
        {
            ["--listen", string value, ..] => (value, folder),
            ["--into", string value, ..] => (listen, value),
            ["--listen" or "--into"] => throw new ArgumentException($"{options[0]} needs a value."),
            _ => throw new ArgumentException($"receive has no option '{options[0]}'."),
        };
    }

    return Receiver.RunAsync(listen, folder, stop.Token);
}

// The first signal lets the transfer clean up and tell its peer. A second one ends the process.
void Stop(PosixSignalContext signal)
{
    signal.Cancel = !stop.IsCancellationRequested;
    stop.Cancel();
}
