package transport

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Content types and messages of RFC 8446.
const (
	alertRecord, handshakeRecord, dataRecord = 21, 22, 23

	keyUpdate        = "\x18\x00\x00\x01\x00"
	keyUpdateRequest = "\x18\x00\x00\x01\x01"
)

// sealer is a TLS 1.3 client that makes its own records, since crypto/tls sends no key update or alert on request.
type sealer struct {
	*tls.Conn // only reads
	server    *echo
	t         *testing.T
	secret    []byte
	sequence  uint64
}

func (r *rig) sealer(t *testing.T) *sealer {
	var keys bytes.Buffer
	config := r.clientTLS()
	config.KeyLogWriter = &keys
	s := &sealer{Conn: tls.Client(r.dial(r.listen(DirectTLS)), config), t: t}
	must(t, s.Handshake())
	if s.ConnectionState().CipherSuite != tls.TLS_AES_128_GCM_SHA256 {
		t.Skip("this processor has no AES instructions")
	}
	var err error
	s.secret, err = hex.DecodeString(regexp.MustCompile(`CLIENT_TRAFFIC_SECRET_0 \w+ (\w+)`).FindStringSubmatch(keys.String())[1])
	must(t, err)
	s.server = receive(t, r.accepted)
	s.server.do(s.server.conn.LoggedIn)
	return s
}

func (s *sealer) expand(label string, size byte) []byte { // RFC 8446 §7.1
	label = "tls13 " + label
	key, err := hkdf.Expand(sha256.New, s.secret, string([]byte{0, size, byte(len(label))})+label+"\x00", int(size))
	must(s.t, err)
	return key
}

func (s *sealer) nextKey() { s.secret, s.sequence = s.expand("traffic upd", sha256.Size), 0 }

func (s *sealer) seal(kind byte, content string) []byte { // RFC 8446 §5.2
	block, err := aes.NewCipher(s.expand("key", 16))
	must(s.t, err)
	gcm, err := cipher.NewGCM(block)
	must(s.t, err)
	nonce := s.expand("iv", 12)
	binary.BigEndian.PutUint64(nonce[4:], binary.BigEndian.Uint64(nonce[4:])^s.sequence)
	s.sequence++
	header := binary.BigEndian.AppendUint16([]byte{dataRecord, 3, 3}, uint16(len(content)+1+gcm.Overhead()))
	return slices.Concat(header, gcm.Seal(nil, nonce, append([]byte(content), kind), header))
}

func (s *sealer) send(kind byte, content string) { s.server.feed(s.seal(kind, content)) }

func (s *sealer) roundTrip(text string) {
	s.t.Helper()
	s.send(dataRecord, text)
	expect(s.t, s, text)
}

func TestKeyUpdateCutAnywhere(t *testing.T) { // RFC 8446 §4.6.3
	r := start(t)
	ana, ben := r.sealer(t), r.sealer(t)
	for _, update := range []string{keyUpdate, keyUpdateRequest} {
		for cut := range len(update) {
			if cut > 0 {
				ana.send(handshakeRecord, update[:cut])
			}
			ben.roundTrip(large[:maxPlaintext])
			last := ana.seal(handshakeRecord, update[cut:])
			ana.nextKey()
			ana.server.feed(append(last, ana.seal(dataRecord, "in the same read")...))
			expect(t, ana, "in the same read")
			ana.roundTrip(large[:maxPlaintext])
		}
	}
	kept := 0
	ana.server.do(func() {
		kept = tlsRawInput(ana.server.conn.tls.session).Cap() + tlsHand(ana.server.conn.tls.session).Cap()
	})
	equal(t, "bytes of buffer kept", kept, 0)
}

func TestRecordsWithoutDataEndOnlyTheirOwnConnection(t *testing.T) {
	for name, test := range map[string]struct {
		kind            byte
		content, reason string
	}{
		"close_notify":           {alertRecord, "\x01\x00", reasonEOF},
		"fatal alert":            {alertRecord, "\x02\x50", reasonTLS},
		"half an alert":          {alertRecord, "\x02", reasonTLS},
		"a second hello":         {handshakeRecord, "\x01\x00\x00\x00", reasonTLS},
		"a message with no end":  {handshakeRecord, "\x18\x00\xff\xff" + strings.Repeat("x", maxBarren), reasonTLS},
		"an update with a tail":  {handshakeRecord, "\x18\x00\x00\x02\x00\x00", reasonTLS},
		"a record past the size": {dataRecord, strings.Repeat("x", maxPlaintext+1), reasonTLS},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			ana, ben := r.sealer(t), r.sealer(t)
			ana.send(dataRecord, "")
			ana.send(alertRecord, "\x01\x5a") // user_canceled ends nothing (RFC 8446 §6.1)
			ana.roundTrip("still here")
			ana.send(test.kind, test.content)
			ana.server.wantClosed(t, test.reason)
			ben.roundTrip("not disturbed")
		})
	}
}

func TestAlertOfTLS12FollowsItsData(t *testing.T) {
	r := start(t)
	config, wire := r.clientTLS(), &withheld{Conn: r.dial(r.listen(DirectTLS))}
	config.MaxVersion = tls.VersionTLS12
	c := tls.Client(wire, config)
	roundTrip(t, c, "hello")
	wire.holding = true
	write(t, c, "last words")
	must(t, c.CloseWrite())
	h := receive(t, r.accepted)
	h.feed(wire.unsent.Bytes())
	expectEnd(t, c, "last words")
	h.wantClosed(t, reasonEOF)
}
