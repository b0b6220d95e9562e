"""The alarm bits that several makes of rack pack share. Bits that only speak of the SOC are left out."""

VOLTAGE_EVENTS = {
    0: "cell voltage high",
    1: "cell overvoltage",
    2: "cell voltage low",
    3: "cell undervoltage",
    4: "pack voltage high",
    5: "pack overvoltage",
    6: "pack voltage low",
    7: "pack undervoltage",
}
TEMPERATURE_EVENTS = {
    0: "hot for charging",
    1: "too hot to charge",
    2: "cold for charging",
    3: "too cold to charge",
    4: "hot for discharging",
    5: "too hot to discharge",
    6: "cold for discharging",
    7: "too cold to discharge",
}
AIR_EVENTS = {0: "air hot", 1: "air too hot", 2: "air cold", 3: "air too cold"}
SEPLOS_AIR_EVENTS = AIR_EVENTS | {4: "switches hot", 5: "switches too hot"}
CURRENT_EVENTS = {
    0: "charge current high",
    1: "charge over-current",
    2: "discharge current high",
    3: "discharge over-current",
    4: "discharge over-current",
    5: "short circuit",
    6: "discharge over-current",
    7: "short circuit",
}

PACE_WARNINGS = {
    0: "cell voltage high",
    1: "cell voltage low",
    2: "pack voltage high",
    3: "pack voltage low",
    4: "charge current high",
    5: "discharge current high",
    8: "hot for charging",
    9: "hot for discharging",
    10: "cold for charging",
    11: "cold for discharging",
    12: "air hot",
    13: "air cold",
    14: "switches hot",
}
PACE_PROTECTIONS = {
    0: "cell overvoltage",
    1: "cell undervoltage",
    2: "pack overvoltage",
    3: "pack undervoltage",
    4: "charge over-current",
    5: "discharge over-current",
    6: "short circuit",
    8: "too hot to charge",
    9: "too hot to discharge",
    10: "too cold to charge",
    11: "too cold to discharge",
    12: "switches too hot",
    13: "air too hot",
    14: "air too cold",
}
PACE_FAULTS = {
    0: "charge switch fault",
    1: "discharge switch fault",
    2: "temperature sensor fault",
    4: "cell fault",
    5: "measuring chip fault",
}
