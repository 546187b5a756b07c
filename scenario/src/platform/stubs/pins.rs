//! The table `pinned`: the bits that its keys name, and what they read as.

use std::ops::Range;

use vpil_base::error::Result;
use vpil_base::words::{nearest, suggest};
use vpil_platform::PinnedBit;

use super::Stubs;
use crate::document::Document;
use crate::document::tree::{Node, Value};

/// Adjacent bits, counted from address 0.
type Bits = Range<u64>;

impl Stubs {
    /// Lists each pinned bit with its key. A dot in a name may have made a table, or been quoted.
    pub(super) fn collect_pins(
        &self,
        table: &Document,
        node: &Node,
        key: &mut Vec<String>,
        pins: &mut Vec<(Vec<String>, u64, PinnedBit)>,
    ) -> Result<()> {
        let members: Option<Vec<_>> = match &node.value {
            Value::Table(entries) => Some(
                entries
                    .iter()
                    .map(|it| (it.key.clone(), &it.node))
                    .collect(),
            ),
            // `--set` takes bit 0 for the start of a list.
            Value::List(items) => {
                Some((0..).map(|bit: usize| bit.to_string()).zip(items).collect())
            }
            _ => None,
        };
        if let Some(members) = members {
            for (name, member) in members {
                key.push(name);
                self.collect_pins(table, member, key, pins)?;
                key.pop();
            }
            return Ok(());
        }
        let refuse = |cause| table.error_at(key, cause);
        if key.is_empty() {
            return Err(refuse(
                "expected a table, as in { RCC.CR.HSERDY = 1 }".to_owned(),
            ));
        }
        let bits = self.bits(&key.join(".")).map_err(refuse)?;
        let width = bits.end - bits.start;
        let values: Vec<_> = match &node.value {
            Value::Integer(value) if value >> width == 0 => (0..width)
                .map(|bit| PinnedBit::Fixed(value >> bit & 1 != 0))
                .collect(),
            Value::Text(source) => self
                .bits(source)
                .map_err(refuse)?
                .map(PinnedBit::Follows)
                .collect(),
            _ => Vec::new(),
        };
        if values.len() as u64 != width {
            let most = u64::MAX >> (64 - width);
            return Err(refuse(format!(
                "expected a number from 0 to {most}, or the name of as many bits to follow"
            )));
        }
        pins.extend(bits.zip(values).map(|(bit, pin)| (key.clone(), bit, pin)));
        Ok(())
    }

    /// What `REGISTER`, `REGISTER.FIELD` or `REGISTER.BIT` names. A register may be an address.
    fn bits(&self, name: &str) -> Result<Bits, String> {
        let span = |address: u32, lowest: u32, bits: u32| {
            let first = 8 * u64::from(address) + u64::from(lowest);
            first..first + u64::from(bits)
        };
        let register = |name: &str| match name.strip_prefix("0x") {
            Some(hex) => {
                let address = u32::from_str_radix(&hex.replace('_', ""), 16).ok();
                Some((address.filter(|it| it.is_multiple_of(4))?, 32, &[][..]))
            }
            None => (self.registers.iter().find(|it| it.name == name))
                .map(|it| (it.address, it.bits, &it.fields[..])),
        };
        if let Some((address, bits, _)) = register(name) {
            return Ok(span(address, 0, bits));
        }
        let (whole, part) = name.rsplit_once('.').unwrap_or_default();
        let Some((address, bits, fields)) = register(whole) else {
            let names = || self.registers.iter().map(|it| it.name.as_str());
            return Err(match nearest(whole, names()).or_else(|| nearest(name, names())) {
                _ if self.svd.is_none() || name.starts_with("0x") => {
                    "expected a word's address and a bit, as in 0x40021000.17; names need an `svd` file".to_owned()
                }
                Some(meant) => format!("the SVD file has no `{name}`; did you mean the register `{meant}`?"),
                None => format!("the SVD file has no `{name}`"),
            });
        };
        match (
            part.parse::<u32>(),
            fields.iter().find(|field| field.name == part),
        ) {
            (_, Some(field)) => Ok(span(address, field.lowest, field.bits)),
            (Ok(bit), _) if bit < bits => Ok(span(address, bit, 1)),
            _ if fields.is_empty() => {
                Err(format!("expected a bit of {whole} from 0 to {}", bits - 1))
            }
            _ => {
                let hint = suggest(part, fields.iter().map(|field| &field.name));
                Err(format!("{whole} has no field `{part}`; {hint}"))
            }
        }
    }
}
