namespace Wire.AspNetCore;

/// <summary>The names that <c>AddAuthentication().AddWire()</c> uses.</summary>
public static class WireAuthenticationDefaults
{
    /// <summary>The scheme's name, for an app that has several.</summary>
    public const string AuthenticationScheme = "Wire";
}
