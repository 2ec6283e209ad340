// Every timer differs from its default and from the others.
kind:    "onboard"
version: 1
name:    "train"
api: {certificate: "-", key: "-", clientCa: "-"}
applicationNetwork: {interface: "apps", addresses: ["192.168.10.1/24"]}
radios: [{name: "radio-1", interface: "wwan1"}]
homeDomain: "001-01"
domains: [{plmn: "001-01", realm: "a.example", sip: address: "a.example:5061", identityServer: "https://a.example", configurationServer: "https://a.example", ca: "-"}]
timers: {
	T_INCOMING_SESSION:     "41s"
	T_DEREGISTRATION_TIMER: "43s"
	T_RETRY_MCUSR_REG:      "7s"
	N_RETRY_MCUSR_REG:      2
	T_RETRY_MCUSR_MIG:      "11s"
	N_RETRY_MCUSR_MIG:      3
	T_RETRY_RADIO:          "13s"
	N_RETRY_RADIO:          1
	T_HOLD_OFF:             "1000s"
	T_UNBOUND_CONTEXT:      "2h"
	T_READINESS_WAIT:       "17s"
	T_SESSION_SETUP:        "47s"
}
