"""The alarm bits of a Victron battery monitor, which are the same on VE.Direct and on Bluetooth."""

ALARMS = {
    0: "low voltage",
    1: "high voltage",
    2: "low state of charge",
    3: "low starter voltage",
    4: "high starter voltage",
    5: "too cold",
    6: "too hot",
    7: "midpoint deviation",
}
