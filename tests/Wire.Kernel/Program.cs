using System.Globalization;
using Wire.Kernel;

// One end of the mixed load. .ci/namespaces sets the faults up, runs both ends and judges the figures that they print.
return args switch
{
    ["send", var listen, .. var targets] when targets.Length > 0 => await Sender.RunAsync(listen, targets, Sockets.AsNeeded),
    ["churn", var listen, .. var targets] when targets.Length > 0 => await Sender.RunAsync(listen, targets, Sockets.Churning),
    ["stall", var listen, var target] => await Sender.RunAsync(listen, [target], Sockets.OneThatBreaks),
    ["share", var listen, var slow, var fast] => await Sender.ShareAsync(listen, slow, fast),
    ["dial", var listen, var target] => await Caller.RunAsync(listen, target),
    ["publish", var listen] => await Caller.PublishAsync(listen),
    ["receive", var listen, var keyFile] => await Receiver.RunAsync(listen, keyFile, starve: false),
    ["starve", var listen, var keyFile] => await Receiver.RunAsync(listen, keyFile, starve: true),
    ["die", var listen, var keyFile, var last] => await Receiver.DieAsync(listen, keyFile, int.Parse(last, CultureInfo.InvariantCulture)),
    ["relay", var listen] => await Relay.RunAsync(listen),
    ["reside", var seed] => await Receiver.ResideAsync(seed),
    ["reach", var seed, var targetFile] => await SeededSender.RunAsync(seed, targetFile),
    _ => Usage(),
};

static int Usage()
{
    Console.Error.WriteLine("""
        Usage: Wire.Kernel COMMAND
          send LISTEN TARGET...      sends the mixed load to each target
          churn LISTEN TARGET...     the same, asking for a socket again and again under a cap of two
          stall LISTEN TARGET        opens a socket, sends the load, and waits for that socket to close
          share LISTEN SLOW FAST     sends the load to SLOW through a small buffer, and times messages to FAST meanwhile
          dial LISTEN TARGET         prints who answered, or why nobody did
          publish LISTEN             prints the address that the node gives to others
          receive LISTEN KEY_FILE    checks what arrives, until SIGTERM
          starve LISTEN KEY_FILE     the same, with the thread pool blocked for longer than DeadAfter
          die LISTEN KEY_FILE LAST   the same, but takes SIGKILL on message number LAST
          relay LISTEN               forwards for others, until SIGTERM
          reside SEED                joins the seed, prints its own addresses and ticket, and checks what arrives
          reach SEED FILE            joins the seed, waits for FILE, and sends the load to the node named there until SIGTERM
        """);
    return 2;
}
