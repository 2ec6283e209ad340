kind:    "trackside"
version: 1
name:    "trackside"

api: {
	certificate: "../../pki/trackside.crt"
	key:         "../../pki/trackside.key"
	clientCa:    "../../pki/ca.crt"
	operators: ["operator"]
}
engine: cluster: {address: "172.28.3.11:7233", namespace: "frmcs"}

// The script that starts the gateway overrides the names of the interfaces.
applicationNetwork: {interface: "eth1", addresses: ["172.28.2.2/24"]}
serviceInterface: "eth0"

homeDomain: "001-01"
domains: [{
	plmn:  "001-01"
	realm: "a.example"
	sip: address: "172.28.0.10:5061"
	identityServer:      "https://172.28.0.10:8443/idms"
	configurationServer: "https://172.28.0.10:8443/xcap"
	ca:                  "../../pki/ca.crt"
}]

applications: [{
	appCategory:      "etcs"
	staticId:         "rbc"
	startup:          true
	incomingSessions: true
	mcUser: {username: "rbc", password: "file:../../pki/rbc.login", sip: {username: "rbc", password: "file:../../pki/rbc.sip"}}
}]
