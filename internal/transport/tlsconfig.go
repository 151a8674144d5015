package transport

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"
	"sync"
)

// maxTLSConfigs bounds the configurations kept for certificates that may since have been replaced.
const maxTLSConfigs = 1024

// tlsConfigs derives one tls.Config for each certificate and kind of listener, which all their connections share.
//
// The certificate is chosen here, not by crypto/tls, because channel binding (RFC 5929 §4) must know which one the
// client saw, and crypto/tls does not say.
type tlsConfigs struct {
	base  *tls.Config
	first *tls.Config // what a handshake starts with

	mu      sync.Mutex
	derived map[tlsConfigKey]derivedConfig
}

type tlsConfigKey struct {
	cert *tls.Certificate
	kind Kind
}

type derivedConfig struct {
	config *tls.Config
	leaf   *x509.Certificate
}

func (t *tlsConfigs) init(base *tls.Config) {
	t.base, t.derived = base, map[tlsConfigKey]derivedConfig{}
	t.first = &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		layer := hello.Conn.(*tlsLayer)
		cert, err := t.choose(hello)
		if name := layer.handshake.serverName; err == nil && name != "" && (hello.ServerName == "" || hello.SupportsCertificate(cert) != nil) {
			named := *hello
			named.ServerName = name
			cert, err = t.choose(&named)
		}
		if err != nil {
			return nil, err
		}
		d, err := t.derive(tlsConfigKey{cert, layer.conn.kind})
		layer.leaf = d.leaf
		return d.config, err
	}}
}

func (t *tlsConfigs) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	if t.base != nil && t.base.GetCertificate != nil {
		if cert, err := t.base.GetCertificate(hello); cert != nil || err != nil {
			return cert, err
		}
	}
	if t.base == nil || len(t.base.Certificates) == 0 {
		return nil, errors.New("no certificate is configured")
	}
	for i := range t.base.Certificates {
		if cert := &t.base.Certificates[i]; hello.SupportsCertificate(cert) == nil {
			return cert, nil
		}
	}
	return &t.base.Certificates[0], nil
}

func (t *tlsConfigs) derive(key tlsConfigKey) (derivedConfig, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if d, ok := t.derived[key]; ok {
		return d, nil
	}
	leaf, err := x509.ParseCertificate(key.cert.Certificate[0])
	if err != nil {
		return derivedConfig{}, err
	}
	config := t.base.Clone()
	config.Certificates, config.GetCertificate = []tls.Certificate{*key.cert}, nil
	config.DynamicRecordSizingDisabled = true // a flush is one write anyway
	switch key.kind {
	case DirectTLS:
		config.NextProtos = []string{"xmpp-client"} // XEP-0368 §3
	case SecureWebSocket:
		config.NextProtos = []string{"http/1.1"}
	default:
		config.NextProtos = nil
	}
	t.bindTickets(config, leaf)
	if len(t.derived) >= maxTLSConfigs {
		clear(t.derived)
	}
	t.derived[key] = derivedConfig{config, leaf}
	return t.derived[key], nil
}

// bindTickets seals tickets with the base's current keys, and lets a session resume only under the certificate that it
// began with: the client sees none when it resumes, and binds its login to the one that it remembers.
func (t *tlsConfigs) bindTickets(config *tls.Config, leaf *x509.Certificate) {
	sum := sha256.Sum256(leaf.Raw)
	mark := append([]byte("leaf:"), sum[:]...)
	config.WrapSession = func(state tls.ConnectionState, session *tls.SessionState) ([]byte, error) {
		session.Extra = append(session.Extra, mark)
		return t.base.EncryptTicket(state, session)
	}
	config.UnwrapSession = func(ticket []byte, state tls.ConnectionState) (*tls.SessionState, error) {
		session, err := t.base.DecryptTicket(ticket, state)
		if session == nil || !slices.ContainsFunc(session.Extra, func(b []byte) bool { return bytes.Equal(b, mark) }) {
			return nil, err
		}
		return session, nil
	}
}
