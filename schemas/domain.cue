// The profile of a Service Domain.
package profile

#DomainUser: {
	mcdataId!: #SIPURI
	sip!:      #SIPCredentials

	// A home user logs in here. A visitor names its identity at home.
	login?: {username!: #Text, password!: #Secret}
	primaryId?: #SIPURI

	// Remote ids that the user may activate as functional aliases.
	aliases: [...#Id]
	mayTransmit: *true | bool
	mayMigrate:  *true | bool
}

#Partner: {
	realm!:          #Realm
	sip!:            #SIPServer
	identityServer!: #HTTPS
	ca!:             #Text

	// Shared by the two domains, which authenticate each other's SIP requests with it.
	secret!: #Secret

	// Remote ids that the partner's users may activate here.
	aliases: [...#Id]
}

#Domain: {
	kind!:        "domain"
	version!:     #Version
	name!:        #Name
	realm!:       #Realm
	certificate!: #Text
	key!:         #Text
	keystore?:    #Keystore

	// The URL under which clients reach the identity server; it is the issuer of its tokens.
	identityServer!: #HTTPS
	listen: {
		https:  *":8443" | #HostPort
		sipTls: *":5061" | "" | #HostPort
		sipTcp: *"" | #HostPort
	}
	clientIds: *["frmcs"] | [...#Text]
	tokenLifetime:   *"1h" | #Duration
	maxRegistration: *"1h" | #Duration
	users!: [...#DomainUser]
	partners: [...#Partner]

	// Addresses of registrars and proxies that authenticate the users. Whoever connects from one may speak for any user.
	sipCores: [...#IP]

	// The Multipath Gateway counts as the PCF of its address pools.
	pcfs: [...#PCF]
}
