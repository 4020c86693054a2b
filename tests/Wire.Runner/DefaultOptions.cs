using Xunit.Abstractions;

namespace Wire.Runner;

/// <summary>xunit takes its own default for each option that is not set.</summary>
internal sealed class DefaultOptions : ITestFrameworkDiscoveryOptions, ITestFrameworkExecutionOptions
{
    private readonly Dictionary<string, object> _values = [];

    public TValue GetValue<TValue>(string name) =>
        _values.TryGetValue(name, out object value) ? (TValue)value : default;

    public void SetValue<TValue>(string name, TValue value) => _values[name] = value;
}
