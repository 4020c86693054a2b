using System.ComponentModel;
using System.Globalization;

namespace Wire.Primitives;

/// <summary>Lets configuration binding make a <typeparamref name="T"/> from its text.</summary>
internal sealed class ParsingTypeConverter<T> : TypeConverter
    where T : IParsable<T>
{
    public override bool CanConvertFrom(ITypeDescriptorContext? context, Type sourceType) =>
        sourceType == typeof(string);

    public override object? ConvertFrom(ITypeDescriptorContext? context, CultureInfo? culture, object value) =>
        value is string text ? T.Parse(text, culture) : base.ConvertFrom(context, culture, value);
}
