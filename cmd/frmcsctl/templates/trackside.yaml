# A Trackside Gateway. `frmcsctl profile show` adds the defaults, and `frmcsctl profile vet` checks it.
kind: trackside
version: 1
name: trackside-a
# Raise it for each profile that is pushed.
revision: 1

# `frmcsctl credential init` makes both files. Paths start at this file's folder.
keystore:
  path: keystore.json
  unlock: file:keystore.pass

# TSapp, and the certificates that may operate the gateway.
api:
  certificate: pki/trackside-a.crt
  key: keystore:trackside-a
  clientCa: pki/ca.crt
  operators: [depot]

# The applications' network, and the addresses that the gateway has on it.
applicationNetwork:
  interface: eth1
  addresses: [192.168.21.1/24]
# Towards the Service Domain and the trains.
serviceInterface: eth0

homeDomain: "001-01"
domains:
  - plmn: "001-01"
    realm: a.example
    sip:
      address: mcx.a.example:5061
    identityServer: https://mcx.a.example:9443/idms
    configurationServer: https://mcx.a.example:9443/xcap
    ca: pki/ca.crt

applications:
  - appCategory: etcs
    # Also the name in the application's certificate.
    staticId: rbc
    # What trains dial to reach it.
    remoteId: rbc.a
    incomingSessions: true
    mcUser:
      username: rbc
      password: keystore:rbc.login
      sip:
        username: rbc
        password: keystore:rbc.sip
