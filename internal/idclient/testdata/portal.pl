# Serves the LemonLDAP::NG portal on a Unix socket, and prints a line once it listens.
use strict;
use HTTP::Server::PSGI;
use IO::Socket::UNIX;
use Lemonldap::NG::Portal::Main;

# The server asks its connections for what only those of TCP have.
package Connection;
our @ISA = ('IO::Socket::UNIX');
sub sockhost   { '127.0.0.1' }
sub peerhost   { '127.0.0.1' }
sub sockport   { 443 }
sub peerport   { 443 }
sub setsockopt { 1 }

package main;
my $portal = Lemonldap::NG::Portal::Main->run({});
my $socket = Connection->new(Local => 'DIR/portal', Listen => 8) or die $!;
$| = 1;
print "ready\n";
HTTP::Server::PSGI->new(listen_sock => $socket)->run($portal);
