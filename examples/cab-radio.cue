// A cab radio for `frmcsctl voice`. Without its gateway it would connect directly, as a dispatcher does.
kind:    "voice"
version: 1
name:    "cab-1"

mcUser: {
	username: "cab-1"
	password: "file:secrets/cab-1.login"
	sip: {username: "cab-1", password: "file:secrets/cab-1.sip"}
}
aliases: ["driver.train-1"]

homeDomain: "001-01"
domains: [{
	plmn:  "001-01"
	realm: "a.example"
	sip: address: "mcx.a.example:5061"
	identityServer: "https://mcx.a.example:8443/idms"
	ca:             "pki/domain-a.crt"
}]

gateway: {
	url:         "https://192.168.10.1:8443"
	ca:          "pki/train-ca.crt"
	certificate: "pki/cab-radio.crt"
	key:         "pki/cab-radio.key"
	staticId:    "cab-radio"
}
