package main

import (
	"bytes"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"xmppd/internal/load/population"
)

const (
	sasl = ` xmlns='urn:ietf:params:xml:ns:xmpp-sasl'`
	bind = `<iq type='set' id='b'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>guest</resource></bind></iq>`
	ping = `<iq type='get' id='alive'><ping xmlns='urn:xmpp:ping'/></iq>`

	// What ends each wait.
	challenge   = "</challenge>"
	ownPresence = "<presence" // RFC 6121 §4.2.2; no presence comes before the user is bound and available
	pong        = "alive"
)

// login speaks SCRAM-SHA-256 (RFC 5802 §3), pipelined into two round trips (XEP-0305). The SCRAM library would derive
// the keys again for each name, which takes longer than all the rest; here the accounts share them.
type login struct {
	names                population.Names
	header               string
	clientKey, storedKey []byte
}

// exchange is one client's wait for the server.
type exchange struct {
	user     int // 0 for a ping
	until    string
	received []byte
}

func newLogin(names population.Names) (login, error) {
	salted, err := pbkdf2.Key(sha256.New, names.SharedPassword, names.Salt(1), population.Iterations, sha256.Size)
	clientKey := sign(salted, "Client Key")
	storedKey := sha256.Sum256(clientKey)
	header := `<stream:stream xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams' version='1.0' to='` + names.Domain + `'>`
	return login{names, header, clientKey, storedKey[:]}, err
}

func sign(key []byte, text string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

func encode(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func (l login) firstMessage(user int) string {
	return "n=" + l.names.User(user) + ",r=guest" + strconv.Itoa(user)
}

func (l login) start(user int) (*exchange, string) {
	return &exchange{user: user, until: challenge},
		l.header + `<auth` + sasl + ` mechanism='SCRAM-SHA-256'>` + encode("n,,"+l.firstMessage(user)) + `</auth>`
}

func (l login) step(e *exchange, data []byte) (reply string, done bool, err error) {
	e.received = append(e.received, data...)
	if bytes.Contains(e.received, []byte("<failure")) || bytes.Contains(e.received, []byte("error>")) {
		return "", false, fmt.Errorf("the server refused: %s", e.received)
	}
	before, _, found := bytes.Cut(e.received, []byte(e.until))
	if !found || e.until != challenge {
		return "", found, nil
	}
	serverFirst, err := base64.StdEncoding.AppendDecode(nil, before[bytes.LastIndexByte(before, '>')+1:])
	if err != nil {
		return "", false, fmt.Errorf("the challenge in %q: %w", before, err)
	}
	nonce, _, _ := strings.Cut(string(serverFirst), ",")
	final := "c=biws," + nonce
	proof := sign(l.storedKey, l.firstMessage(e.user)+","+string(serverFirst)+","+final)
	subtle.XORBytes(proof, proof, l.clientKey)
	e.until, e.received = ownPresence, e.received[:0]
	return `<response` + sasl + `>` + encode(final+",p="+encode(string(proof))) + `</response>` + l.header + bind + `<presence/>`, false, nil
}
