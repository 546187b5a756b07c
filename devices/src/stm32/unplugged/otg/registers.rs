//! The registers of the USB cores (RM0090, "OTG_FS control and status registers", and the same for
//! OTG_HS). The bits that start or stop something are left to the model.

use super::Parameters;
use crate::stm32::unplugged::table::{Registers, Row, at};

pub const GOTGCTL: u32 = 0x000;
pub const GAHBCFG: u32 = 0x008;
pub const GUSBCFG: u32 = 0x00C;
pub const GRSTCTL: u32 = 0x010;
pub const GINTSTS: u32 = 0x014;
pub const GINTMSK: u32 = 0x018;
pub const DIEPTXF0: u32 = 0x028;
pub const GCCFG: u32 = 0x038;
pub const CID: u32 = 0x03C;
pub const HPTXFSIZ: u32 = 0x100;
pub const HCFG: u32 = 0x400;
pub const HAINT: u32 = 0x414;
pub const HAINTMSK: u32 = 0x418;
pub const HCCHAR0: u32 = 0x500;
pub const HCINT0: u32 = 0x508;
pub const HCINTMSK0: u32 = 0x50C;
pub const DCFG: u32 = 0x800;
pub const DCTL: u32 = 0x804;
pub const DSTS: u32 = 0x808;
pub const DIEPMSK: u32 = 0x810;
pub const DOEPMSK: u32 = 0x814;
pub const DAINT: u32 = 0x818;
pub const DAINTMSK: u32 = 0x81C;
pub const DIEPEMPMSK: u32 = 0x834;
pub const DIEPCTL0: u32 = 0x900;
pub const DIEPINT0: u32 = 0x908;
pub const DTXFSTS0: u32 = 0x918;
pub const DOEPCTL0: u32 = 0xB00;
pub const DOEPINT0: u32 = 0xB08;
pub const PCGCCTL: u32 = 0xE00;

/// The distance between the registers of two channels or endpoints.
pub const STRIDE: u32 = 0x20;
/// The size of a FIFO's window, and the offset of the first.
pub const FIFO_WINDOW: u32 = 0x1000;

// GOTGCTL
pub const BVALOEN: u32 = 1 << 6;
pub const BVALOVAL: u32 = 1 << 7;
pub const CIDSTS: u32 = 1 << 16;
pub const BSVLD: u32 = 1 << 19;
// GAHBCFG
pub const GINT: u32 = 1 << 0;
pub const TXFELVL: u32 = 1 << 7;
// GUSBCFG
pub const PHYSEL: u32 = 1 << 6;
pub const FHMOD: u32 = 1 << 29;
// GRSTCTL
pub const CSRST: u32 = 1 << 0;
pub const HSRST: u32 = 1 << 1;
pub const RXFFLSH: u32 = 1 << 4;
pub const TXFFLSH: u32 = 1 << 5;
// GINTSTS
pub const CMOD: u32 = 1 << 0;
pub const GINAKEFF: u32 = 1 << 6;
pub const GONAKEFF: u32 = 1 << 7;
pub const ESUSP: u32 = 1 << 10;
pub const USBSUSP: u32 = 1 << 11;
pub const IEPINT: u32 = 1 << 18;
pub const OEPINT: u32 = 1 << 19;
pub const HCINT: u32 = 1 << 25;
// GCCFG. The later cores have VBDEN, with the opposite sense, where the first have NOVBUSSENS.
pub const PWRDWN: u32 = 1 << 16;
pub const NOVBUSSENS: u32 = 1 << 21;
// HCCHARx, DIEPCTLx and DOEPCTLx
pub const NAKSTS: u32 = 1 << 17;
pub const CNAK: u32 = 1 << 26;
pub const SNAK: u32 = 1 << 27;
pub const DISABLE: u32 = 1 << 30;
pub const ENABLE: u32 = 1 << 31;
// HCINTx, DIEPINTx and DOEPINTx. The first is CHH for a channel, and EPDISD for an endpoint.
pub const DISABLED: u32 = 1 << 1;
pub const INEPNE: u32 = 1 << 6;
pub const TXFE: u32 = 1 << 7;
// DCTL
pub const SDIS: u32 = 1 << 1;
pub const GINSTS: u32 = 1 << 2;
pub const GONSTS: u32 = 1 << 3;
pub const SGINAK: u32 = 1 << 7;
pub const CGINAK: u32 = 1 << 8;
pub const SGONAK: u32 = 1 << 9;
pub const CGONAK: u32 = 1 << 10;
// DSTS
pub const SUSPSTS: u32 = 1 << 0;

const COMMON: &[Row] = &[
    at(GOTGCTL).reset(CIDSTS).rw("11:9 1"),
    at(GAHBCFG).rw("8:7 0"),
    at(GUSBCFG).reset(0x0A40).rw("31:29 13:8 2:0"),
    at(GRSTCTL).reset(1 << 31).rw("10:6"),
    at(GINTSTS)
        .reset(0x0400_0020)
        .rc_w1("31:28 21:20 15:10 3 1"),
    at(GINTMSK).rw("31:28 26:24 21:17 15:10 7:1"),
    at(0x024).reset(0x200).rw("15:0"), // GRXFSIZ
    at(DIEPTXF0).reset(0x200).rw("31:0"),
    at(0x02C).reset(0x0008_0200), // HNPTXSTS
    at(GCCFG).rw("21:18 16"),
    at(HPTXFSIZ).reset(0x0200_0600).rw("31:0"),
    at(HCFG).rw("2:0"),
    at(0x404).reset(0xEA60).rw("15:0"), // HFIR
    at(0x408).reset(0x3FFF),            // HFNUM
    at(0x410).reset(0x0008_0100),       // HPTXSTS
    at(HAINT),
    at(HAINTMSK).rw("15:0"),
    at(0x440).rw("16:12 8:6"), // HPRT
    at(DCFG).reset(0x0220_0000).rw("12:4 2:0"),
    at(DCTL).rw("11 6:4 1:0"),
    at(DSTS).reset(0x10),
    at(DIEPMSK).rw("13 6:3 1:0"),
    at(DOEPMSK).rw("13:12 8 5:3 1:0"),
    at(DAINT),
    at(DAINTMSK).rw("31:0"),
    at(0x828).reset(0x17D7).rw("15:0"), // DVBUSDIS
    at(0x82C).reset(0x05B8).rw("11:0"), // DVBUSPULSE
    at(DIEPEMPMSK).rw("15:0"),
    at(DIEPCTL0).rw("25:21 1:0"),
    at(0x910).rw("20:19 6:0"), // DIEPTSIZ0
    at(DOEPCTL0).reset(0x8000).rw("21:20"),
    at(0xB10).rw("30:29 19 6:0"), // DOEPTSIZ0
    at(PCGCCTL).rw("4 1:0"),
];

const HIGH_SPEED: &[Row] = &[
    at(GAHBCFG).rw("8:7 5:0"),
    at(GUSBCFG).reset(0x0A00).rw("31:29 25:17 15 13:8 6 2:0"),
    at(GINTMSK).rw("31:28 26:24 22:17 15:10 7:1"),
    at(GCCFG).rw("21:16"),
    at(DCFG).reset(0x0220_0000).rw("25:24 12:4 2:0"),
    at(DIEPMSK).rw("13 9:8 6:3 1:0"),
    at(DOEPMSK).rw("14:12 9:8 6:3 1:0"),
    at(0x830).rw("27 25:16 10:0"),     // DTHRCTL
    at(0x83C).rw("17 1"),              // DEACHINTMSK
    at(0x844).rw("13 9:8 6:3 1:0"),    // DIEPEACHMSK1
    at(0x884).rw("14:12 9:8 6:3 1:0"), // DOEPEACHMSK1
    at(DIEPCTL0).rw("25:21 19:18 15 10:0"),
];

/// The cores of the F446 sense VBUS in another way, and have link power management.
const LATER: &[Row] = &[
    at(GOTGCTL).reset(CIDSTS).rw("20 12:9 7:1"),
    at(GCCFG).rw("21 16"),
    at(0x054).rw("28 24:17 12:0"), // GLPMCFG
];

pub fn at_reset(parameters: &Parameters) -> Registers {
    let &Parameters {
        channels,
        endpoints,
        high_speed,
        id,
        ..
    } = parameters;
    let channel = |row: Row| row.repeat(channels, STRIDE);
    let endpoint = |row: Row| row.repeat(endpoints, STRIDE);
    let mut own = vec![
        at(CID).reset(id[0]).rw("31:0"),
        at(HPTXFSIZ + 4)
            .reset(0x0200_0400)
            .rw("31:0")
            .repeat(endpoints - 1, 4), // DIEPTXFx
        channel(at(HCCHAR0).rw("29:17 15:0")),
        channel(at(HCINT0).rc_w1("10:0")),
        channel(at(HCINTMSK0).rw("10:3 1:0")),
        channel(at(0x510).rw("30:0")), // HCTSIZx
        endpoint(at(DIEPCTL0).rw("25:21 19:18 15 10:0")),
        endpoint(at(DIEPINT0).rc_w1("13:8 6:0")),
        endpoint(at(0x910).rw("30:0")), // DIEPTSIZx
        endpoint(at(DTXFSTS0)),
        endpoint(at(DOEPCTL0).rw("21:18 15 10:0")),
        endpoint(at(DOEPINT0).reset(0x80).rc_w1("14:12 8 6:0")),
        endpoint(at(0xB10).rw("30:0")), // DOEPTSIZx
    ];
    // GSNPSID and GHWCFG1 to GHWCFG4.
    own.extend((1..6).map(|index| at(CID + 4 * index).reset(id[index as usize])));
    if high_speed {
        own.extend([
            channel(at(0x504).rw("31 16:0")), // HCSPLTx
            channel(at(HCINTMSK0).rw("10:0")),
            channel(at(0x510).rw("31:0")),  // HCTSIZx
            channel(at(0x514).rw("31:0")),  // HCDMAx
            endpoint(at(0x914).rw("31:0")), // DIEPDMAx
            endpoint(at(0xB14).rw("31:0")), // DOEPDMAx
        ]);
    }
    let only_if = |holds, table| if holds { table } else { &[][..] };
    let later = only_if(parameters.is_later_core(), LATER);
    Registers::new(&[&own, COMMON, only_if(high_speed, HIGH_SPEED), later])
}
