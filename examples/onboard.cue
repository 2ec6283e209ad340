// A train with two radio modules, ETCS, a cab radio, and one border.
kind:    "onboard"
version: 1
name:    "train-1"

api: {
	certificate: "pki/train-1.crt"
	key:         "pki/train-1.key"
	clientCa:    "pki/applications.crt"
	operators: ["depot"]
}
applicationNetwork: {interface: "eth0", addresses: ["192.168.10.1/24", "fd00:10::1/64"]}

radios: [
	{name: "radio-1", interface: "wwan0", modem: port: "/dev/ttyUSB2"},
	{name: "radio-2", interface: "wwan1", modem: port: "/dev/ttyUSB6"},
]
gnss: gpsd: "127.0.0.1:2947"
multipath: {certificate: "pki/train-1.crt", key: "pki/train-1.key", bearers: [{name: "wifi", interface: "wlan0"}]}

timers: {T_RETRY_MCUSR_MIG: "1s", N_RETRY_MCUSR_MIG: 10}

homeDomain: "001-01"
domains: [
	{
		plmn:  "001-01"
		realm: "a.example"
		sip: address: "mcx.a.example:5061"
		identityServer:      "https://mcx.a.example:8443/idms"
		configurationServer: "https://mcx.a.example:8443/xcap"
		ca:                  "pki/domain-a.crt"
		networks: ["192.0.2.0/24"]
		multipath: gateway: "mpgw.a.example:8444"
	},
	{
		plmn:  "001-02"
		realm: "b.example"
		sip: address: "mcx.b.example:5061"
		identityServer:      "https://mcx.b.example:8443/idms"
		configurationServer: "https://mcx.b.example:8443/xcap"
		ca:                  "pki/domain-b.crt"
		networks: ["198.51.100.0/24"]
	},
]
areas: [{name: "east-border", plmn: "001-02", polygon: [[6.5, 49.9], [6.6, 49.9], [6.6, 50.1], [6.5, 50.1]]}]

// A host-to-network destination.
remotes: [{remoteId: "pki.a", uri: "sip:pki@a.example", network: ["172.16.1.0/24"]}]

applications: [{appCategory: "vas", staticId: "cab-radio", couplingMode: "tight", addresses: ["192.168.10.13"]}]
applicationFiles: ["etcs.yaml"]
