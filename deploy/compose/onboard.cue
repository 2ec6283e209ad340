kind:    "onboard"
version: 1
name:    "onboard"

api: {
	certificate: "../../pki/onboard.crt"
	key:         "../../pki/onboard.key"
	clientCa:    "../../pki/ca.crt"
	operators: ["operator"]
}

// Docker forwards a published port to the address of the container, not to its loopback.
engine: ui: "0.0.0.0:8233"

// The script that starts the gateway overrides the names of the interfaces.
applicationNetwork: {interface: "eth1", addresses: ["172.28.1.2/24"]}
radios: [{name: "router", interface: "eth0"}]
multipath: {certificate: "../../pki/onboard.crt", key: "../../pki/onboard.key", protocols: ["quic", "tunnel"]}

homeDomain: "001-01"
domains: [{
	plmn:  "001-01"
	realm: "a.example"
	sip: address: "172.28.0.10:5061"
	identityServer:      "https://172.28.0.10:8443/idms"
	configurationServer: "https://172.28.0.10:8443/xcap"
	ca:                  "../../pki/ca.crt"
	multipath: gateway: "172.28.0.40:8444"
}]

applications: [{
	appCategory:      "etcs"
	staticId:         "etcs"
	startup:          true
	incomingSessions: true
	mcUser: {username: "etcs", password: "file:../../pki/etcs.login", sip: {username: "etcs", password: "file:../../pki/etcs.sip"}}
}]
