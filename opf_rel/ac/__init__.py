"""The AC network: least curtailment under voltage, reactive and MVA limits, and the plain power flow."""
