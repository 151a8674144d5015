package auth

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/xdg-go/scram"
)

// handshake returns the server's side of a new TLS connection, and the bindings as its client works them out.
func handshake(t *testing.T, version uint16) (Channel, map[scram.ChannelBindingType][]byte) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	channel := from("192.0.2.1")
	channel.Leaf, err = x509.ParseCertificate(der)
	check(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(channel.Leaf)

	near, far := net.Pipe()
	defer near.Close()
	server := tls.Server(near, &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}})
	client := tls.Client(far, &tls.Config{RootCAs: roots, ServerName: "localhost", MaxVersion: version})
	done := make(chan error, 1)
	go func() { done <- server.Handshake() }()
	check(t, client.Handshake())
	check(t, <-done)
	channel.TLS = new(server.ConnectionState())

	state := client.ConnectionState()
	exported, err := state.ExportKeyingMaterial("EXPORTER-Channel-Binding", []byte{}, 32)
	check(t, err)
	digest := sha256.Sum256(state.PeerCertificates[0].Raw)
	return channel, map[scram.ChannelBindingType][]byte{exporter: exported, endPoint: digest[:], unique: state.TLSUnique}
}

func TestChannelBinding(t *testing.T) { // RFC 5802 §6, RFC 9266, XEP-0440
	w := newWorld(t)
	w.add("ana", "secret")
	for version, kinds := range map[uint16][]string{
		tls.VersionTLS13: {"tls-exporter", "tls-server-end-point"},
		tls.VersionTLS12: {"tls-exporter", "tls-server-end-point", "tls-unique"},
	} {
		channel, own := handshake(t, version)
		_, relayed := handshake(t, version)
		w.from = channel
		if got := w.Bindings(channel); !slices.Equal(got, kinds) {
			t.Fatalf("bindings: %v", got)
		}
		for _, kind := range []*keyKind{sha1Keys, sha256Keys} {
			client := w.client(kind, "ana", "secret", "")
			for _, name := range kinds {
				binding := scram.ChannelBindingType(name)
				bound := func(data []byte) *scram.ClientConversation {
					return client.NewConversationWithChannelBinding(scram.ChannelBinding{Type: binding, Data: data})
				}
				w.want(w.converse(kind.name+"-PLUS", bound(own[binding]))(), ana)
				w.want(w.converse(kind.name+"-PLUS", bound(relayed[binding]))(), "not-authorized")
				w.want(w.converse(kind.name, bound(own[binding]))(), "malformed-request")
			}
			w.want(w.converse(kind.name, client.NewConversation())(), ana)
			w.want(w.converse(kind.name+"-PLUS", client.NewConversation())(), "malformed-request")
		}
		w.want(w.send(w.begin("SCRAM-SHA-1-PLUS"), "p=tls-other,,n=ana,r=1"), "malformed-request")
	}
}

func TestBindingCanBeWithheld(t *testing.T) {
	w := newWorld(t, func(c *Config) { c.NoBinding = true })
	w.add("ana", "secret")
	w.from, _ = handshake(t, tls.VersionTLS13)
	offer := slices.Concat(w.Mechanisms("localhost", w.from), w.FastMechanisms(w.from), w.Bindings(w.from))
	if !slices.Equal(offer, []string{"SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN", "HT-SHA-256-NONE"}) {
		t.Errorf("offered %v", offer)
	}
	w.want(w.converse("SCRAM-SHA-1", w.client(sha1Keys, "ana", "secret", "").NewConversationAdvertisingChannelBinding())(), ana)
	w.want(w.send(w.begin("SCRAM-SHA-1-PLUS"), "p=tls-exporter,,n=ana,r=1"), "invalid-mechanism")
}

func TestStrippedOfferIsDetected(t *testing.T) { // RFC 5802 §6
	w := newWorld(t)
	w.add("ana", "secret")
	client := w.client(sha1Keys, "ana", "secret", "")
	if got := w.Mechanisms("localhost", w.from); !slices.Equal(got, []string{"SCRAM-SHA-256", "SCRAM-SHA-1", "PLAIN"}) || w.Bindings(w.from) != nil {
		t.Errorf("without TLS: %v, %v", got, w.Bindings(w.from))
	}
	w.want(w.converse("SCRAM-SHA-1", client.NewConversationAdvertisingChannelBinding())(), ana)
	w.from, _ = handshake(t, tls.VersionTLS13)
	w.want(w.converse("SCRAM-SHA-1", client.NewConversationAdvertisingChannelBinding())(), "not-authorized")
}
