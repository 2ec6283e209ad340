kind:    "mpgateway"
version: 1
name:    "mpgateway"

certificate: "../../pki/mpgateway.crt"
key:         "../../pki/mpgateway.key"
clientCa:    "../../pki/ca.crt"
clients: ["onboard"]
operators: ["operator"]

// The pool is part of the service network and this host answers ARP for it, so no other needs a route.
addressPools: ["172.28.0.128/26"]
