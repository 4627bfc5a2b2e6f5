//! IP addresses and ranges. Zones and IPv4 in IPv6's clothing are refused, since parsers disagree on them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::super::inputs::Failure;
use super::super::types::Shape::{Bool, Cidr, Int, Ip, Text};
use super::super::value::{Budget, Evaluated, Value};
use super::{Args, Overload, form};

#[rustfmt::skip]
pub(super) const FORMS: &[Overload] = &[
    form(2, "ip", &[Text], Ip, |args, _| address(args, 0).map(Value::Ip)),
    form(2, "ip", &[Cidr], Ip, |args, _| Ok(Value::Ip(range(args, 0)?.0))),
    form(2, "isIP", &[Text], Bool, |args, _| Ok(Value::Bool(parse_address(args.text(0)).is_some()))),
    form(2, "ip.isCanonical", &[Text], Bool, |args, _| Ok(Value::Bool(address(args, 0)?.to_string() == args.text(0)))),
    form(2, "family", &[Ip], Int, |args, _| Ok(Value::Int(if address(args, 0)?.is_ipv4() { 4 } else { 6 }))),
    form(2, "isUnspecified", &[Ip], Bool, |args, _| Ok(Value::Bool(address(args, 0)?.is_unspecified()))),
    form(2, "isLoopback", &[Ip], Bool, |args, _| Ok(Value::Bool(address(args, 0)?.is_loopback()))),
    form(2, "isLinkLocalUnicast", &[Ip], Bool, |args, _| Ok(Value::Bool(is_link_local(address(args, 0)?)))),
    form(2, "isLinkLocalMulticast", &[Ip], Bool, is_link_local_multicast),
    form(2, "isGlobalUnicast", &[Ip], Bool, is_global_unicast),
    form(2, "cidr", &[Text], Cidr, |args, _| range(args, 0).map(|(start, length)| Value::Cidr(start, length))),
    form(2, "isCIDR", &[Text], Bool, |args, _| Ok(Value::Bool(parse_range(args.text(0)).is_some()))),
    form(2, "containsIP", &[Cidr, Ip], Bool, |args, _| contains(args, (address(args, 1)?, 128))),
    form(2, "containsIP", &[Cidr, Text], Bool, |args, _| contains(args, (address(args, 1)?, 128))),
    form(2, "containsCIDR", &[Cidr, Cidr], Bool, |args, _| contains(args, range(args, 1)?)),
    form(2, "containsCIDR", &[Cidr, Text], Bool, |args, _| contains(args, range(args, 1)?)),
    form(2, "masked", &[Cidr], Cidr, |args, _| range(args, 0).map(|(start, length)| Value::Cidr(masked(start, length), length))),
    form(2, "prefixLength", &[Cidr], Int, |args, _| Ok(Value::Int(range(args, 0)?.1.into()))),
];

fn parse_address(text: &str) -> Option<IpAddr> {
    text.parse().ok().filter(|address: &IpAddr| address.to_canonical() == *address)
}

fn parse_range(text: &str) -> Option<(IpAddr, u8)> {
    let (address, digits) = text.split_once('/')?;
    let address = parse_address(address)?;
    let length = digits.parse::<u8>().ok()?;
    (length.to_string() == digits && length <= if address.is_ipv4() { 32 } else { 128 })
        .then_some((address, length))
}

fn address(args: Args<'_, '_>, index: usize) -> Result<IpAddr, Failure> {
    if let Some(Value::Ip(address)) = args.values.get(index) {
        Ok(*address)
    } else {
        args.or_fail(parse_address(args.text(index)))
    }
}

fn range(args: Args<'_, '_>, index: usize) -> Result<(IpAddr, u8), Failure> {
    if let Some(Value::Cidr(start, length)) = args.values.get(index) {
        Ok((*start, *length))
    } else {
        args.or_fail(parse_range(args.text(index)))
    }
}

fn masked(address: IpAddr, length: u8) -> IpAddr {
    match address {
        IpAddr::V4(it) => Ipv4Addr::from_bits(it.to_bits() & !u32::MAX.unbounded_shr(length.into())).into(),
        IpAddr::V6(it) => Ipv6Addr::from_bits(it.to_bits() & !u128::MAX.unbounded_shr(length.into())).into(),
    }
}

fn contains<'a>(args: Args<'_, 'a>, (inner, inner_length): (IpAddr, u8)) -> Evaluated<'a> {
    let (outer, length) = range(args, 0)?;
    Ok(Value::Bool(length <= inner_length && masked(outer, length) == masked(inner, length)))
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(it) => it.is_link_local(),
        IpAddr::V6(it) => it.is_unicast_link_local(),
    }
}

fn is_link_local_multicast<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    Ok(Value::Bool(match address(args, 0)? {
        IpAddr::V4(it) => it.octets().starts_with(&[224, 0, 0]),
        IpAddr::V6(it) => it.segments()[0] & 0xff0f == 0xff02,
    }))
}

/// Private ranges count as global.
fn is_global_unicast<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    let it = address(args, 0)?;
    Ok(Value::Bool(
        !(it.is_unspecified()
            || it.is_loopback()
            || it.is_multicast()
            || is_link_local(it)
            || it == Ipv4Addr::BROADCAST),
    ))
}
