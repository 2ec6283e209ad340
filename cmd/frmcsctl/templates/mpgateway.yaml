# A Multipath Gateway. `frmcsctl profile show` adds the default policies, and `frmcsctl profile vet` checks it.
kind: mpgateway
version: 1
name: mpgateway-a

# `frmcsctl credential init` makes both files. Paths start at this file's folder.
keystore:
  path: keystore.json
  unlock: file:keystore.pass
# It must have the name that trains look up.
certificate: pki/mpgateway-a.crt
key: keystore:mpgateway-a

# The trains' certificates, or "*" for all from this CA.
clientCa: pki/ca.crt
clients: [train-1]

# The network must route these to this host.
addressPools: [10.1.128.0/17]
