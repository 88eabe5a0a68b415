"""The profiles that a scenario can name. docs/units.md gives the source of each figure."""

from functools import partial

from radio.profiles import airtime
from radio.profiles.bands import duty_cycle_at
from radio.profiles.lora import Modulation
from radio.profiles.model import Profile, Signal, Supply

SX1262 = Supply(
    part="SX1262",
    voltage_v=3.3,
    receive_ma=4.6,
    transmit_ma_at_dbm=((14, 89.3), (17, 95.4), (22, 117.9)),
)
AT86RF231 = Supply(part="AT86RF231", voltage_v=3.0, receive_ma=12.3, transmit_ma_at_dbm=((3, 14),))
HANDHELD = Supply(
    part="a 5 W handheld (assumed)", voltage_v=7.4, receive_ma=75, transmit_ma_at_dbm=((37, 1400),)
)
WIFI_MODULE = Supply(
    part="a Wi-Fi module (assumed)", voltage_v=3.3, receive_ma=100, transmit_ma_at_dbm=((17, 240),)
)

_LORA_FREQUENCY_HZ = 915_000_000
_LOW_RATE_SYMBOL_S = 0.016
_MESHTASTIC_PREAMBLE_SYMBOLS = 16
_MESHTASTIC_PRESETS = {
    "short-turbo": Modulation(7, 500_000, 5),
    "short-fast": Modulation(7, 250_000, 5),
    "short-slow": Modulation(8, 250_000, 5),
    "medium-fast": Modulation(9, 250_000, 5),
    "medium-slow": Modulation(10, 250_000, 5),
    "long-turbo": Modulation(11, 500_000, 8),
    "long-fast": Modulation(11, 250_000, 5),
    "long-moderate": Modulation(11, 125_000, 8),
    "long-slow": Modulation(12, 125_000, 8),
}


def lora_profile(
    name: str,
    lora: Modulation,
    preamble_symbols: int = 8,
    frequency_hz: int = _LORA_FREQUENCY_HZ,
    power_dbm: float = 14,
) -> Profile:
    low_rate = lora.symbol_s > _LOW_RATE_SYMBOL_S
    return Profile(
        name=name,
        frame_bytes=255,
        airtime_s=partial(lora.airtime_s, preamble_symbols=preamble_symbols, low_rate=low_rate),
        signal=Signal(
            modulation="lora",
            frequency_hz=frequency_hz,
            bandwidth_hz=lora.bandwidth_hz,
            bitrate=lora.bitrate,
            power_dbm=power_dbm,
            spreading_factor=lora.spreading_factor,
        ),
        supply=SX1262,
        duty_cycle=duty_cycle_at(frequency_hz, lora.bandwidth_hz),
    )


def ax25_profile(bitrate: float) -> Profile:
    """The keying time and the jitter are the defaults of `kiss://`."""
    return Profile(
        name=f"ax25-{bitrate:g}",
        frame_bytes=256,
        airtime_s=partial(airtime.hdlc_s, bitrate=bitrate, keying_s=0.4),
        signal=Signal(
            modulation="afsk" if bitrate <= 1200 else "fsk",
            frequency_hz=144.8e6 if bitrate <= 1200 else 435e6,
            bandwidth_hz=max(12_500, 2 * bitrate),
            bitrate=bitrate,
            power_dbm=37,
            overhead_bytes=airtime.HDLC_CHECK_BYTES,
        ),
        supply=HANDHELD,
        jitter_s=0.015,
    )


_IEEE802154 = Profile(
    name="ieee802154",
    frame_bytes=127 - airtime.IEEE802154_MAC_BYTES,
    airtime_s=airtime.ieee802154_s,
    signal=Signal(
        modulation="oqpsk",
        frequency_hz=2440e6,
        bandwidth_hz=2e6,
        bitrate=250e3,
        power_dbm=3,
        overhead_bytes=airtime.IEEE802154_MAC_BYTES,
    ),
    supply=AT86RF231,
)
_wifi = partial(Profile, frame_bytes=2304, supply=WIFI_MODULE)
_wifi_signal = partial(
    Signal, frequency_hz=2437e6, power_dbm=17, overhead_bytes=airtime.WIFI_MAC_BYTES
)

PROFILES = {
    profile.name: profile
    for profile in (
        _IEEE802154,
        *(lora_profile(f"lora-sf{sf}", Modulation(sf, 125_000, 5)) for sf in range(7, 13)),
        *(
            lora_profile(f"meshtastic-{preset}", lora, _MESHTASTIC_PREAMBLE_SYMBOLS)
            for preset, lora in _MESHTASTIC_PRESETS.items()
        ),
        ax25_profile(1200),
        ax25_profile(9600),
        _wifi(
            name="wifi-1m",
            airtime_s=airtime.wifi_1m_s,
            signal=_wifi_signal(modulation="dsss", bandwidth_hz=22e6, bitrate=1e6),
        ),
        _wifi(
            name="wifi-6m",
            airtime_s=airtime.wifi_6m_s,
            signal=_wifi_signal(modulation="ofdm", bandwidth_hz=20e6, bitrate=6e6),
        ),
    )
}
