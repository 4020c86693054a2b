namespace Wire.Node;

/// <summary>
/// What <see cref="WireNode.ReceiveAllAsync"/> returns. An async iterator would take as long for each message as all
/// the rest of receiving it.
/// </summary>
/// <param name="queue">Gives the queue, or throws if the node has none.</param>
/// <param name="token">The one that the call was given.</param>
internal sealed class AllMessages(Func<ReceiveQueue> queue, CancellationToken token) : IAsyncEnumerable<WireMessage>
{
    public IAsyncEnumerator<WireMessage> GetAsyncEnumerator(CancellationToken cancellationToken = default)
    {
        if (token.CanBeCanceled && cancellationToken.CanBeCanceled && token != cancellationToken)
        {
            var both = CancellationTokenSource.CreateLinkedTokenSource(token, cancellationToken);
            return new Enumerator(queue, both, both.Token);
        }

        return new Enumerator(queue, linked: null, token.CanBeCanceled ? token : cancellationToken);
    }

    private sealed class Enumerator(Func<ReceiveQueue> open, CancellationTokenSource? linked, CancellationToken token)
        : IAsyncEnumerator<WireMessage>
    {
        // Null before the first message, and after the last.
        private ReceiveQueue? _queue;
        private WireMessage _current;
        private bool _hasEnded;

        public WireMessage Current => _current;

        public ValueTask<bool> MoveNextAsync() =>
            _queue is { } queue && !token.IsCancellationRequested && queue.TryReceive(out _current)
                ? new ValueTask<bool>(true)
                : WaitAsync();

        public ValueTask DisposeAsync()
        {
            (_queue, _hasEnded) = (null, true);
            linked?.Dispose();
            return default;
        }

        private async ValueTask<bool> WaitAsync()
        {
            if (_hasEnded)
            {
                return false;
            }

            _current = default;
            try
            {
                _queue ??= open();
                _current = await _queue.ReceiveAsync(token).ConfigureAwait(false);
                return !_current.IsDefault;
            }
            finally
            {
                // An exception ends the enumeration too.
                if (_current.IsDefault)
                {
                    (_queue, _hasEnded) = (null, true);
                }
            }
        }
    }
}
