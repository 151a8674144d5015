package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestJoiningNATS(t *testing.T) {
	t.Parallel()
	db := testenv.MariaDB(t)
	run := func(name string, f func(*testing.T, *service)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f(t, newService(t, db.URL(t)))
		})
	}
	accounts := xmpptest.Mutual("ana", "ben")
	meet := func(s *service) {
		s.t.Helper()
		ana := s.at(0).Online("ana")
		s.at(1).Online("ben").Await(available, ana.JID)
	}
	staysOut := func(s *service, node *xmpptest.Process, cause string) {
		s.t.Helper()
		xmpptest.Eventually(s.t, "the log names the cause", func() bool { return strings.Contains(strings.ToLower(node.Log()), cause) })
		if cluster := s.status(node).Cluster; cluster.Connected || len(cluster.Nodes) != 1 {
			s.t.Errorf("it has joined: %+v", cluster)
		}
	}

	run("with a password", func(t *testing.T, s *service) {
		addr := testenv.NATS(t, `authorization { user: node, password: "s3cret" }`).Addr()
		s.add("nats://node:s3cret@"+addr, accounts)
		s.add("nats://node:s3cret@" + addr)
		meet(s)
		staysOut(s, s.add("nats://node:s3cret-mistyped@"+addr), "authorization violation")
		s.at(2).Online("ana/unmet")
		s.doubts(2, "ben")
		xmpptest.Eventually(t, "the others know of a node that they never met", func() bool { _, incomplete := s.lookUp(0, "ana"); return incomplete })
		for _, node := range s.nodes {
			if strings.Contains(node.Log(), "s3cret") {
				t.Error("the log has the password")
			}
		}
	})

	run("with a credentials file and certificates", func(t *testing.T, s *service) {
		cert, key := certificate(t)
		operator, credentials := operator(t)
		url := "tls://" + testenv.NATS(t, operator, fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true }", cert, key)).Addr()
		secure := xmpptest.Set(func(set *config.Settings) {
			set.NATSCredentials, set.NATSTLSCA, set.NATSTLSCert, set.NATSTLSKey = credentials, cert, cert, key
		})
		s.add(url, secure, accounts)
		s.add(url, secure)
		meet(s)
		stranger, _ := certificate(t)
		staysOut(s, s.add(url, secure, xmpptest.Set(func(set *config.Settings) { set.NATSTLSCA = stranger })), "unknown authority")
	})

	run("that is not there yet", func(t *testing.T, s *service) {
		nats := testenv.NATS(t)
		nats.Kill()
		ana, ben := s.add(nats.URL(), accounts).Online("ana"), s.add(nats.URL()).Online("ben")
		staysOut(s, s.nodes[0], "serving alone")
		if !s.ready(0) || !s.ready(1) {
			t.Error("a node has left the balancer, though none has NATS")
		}
		nats.Restart()
		ana.Await(available, ben.JID)
		ben.Await(available, ana.JID)
	})
}

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

func writeFile(t *testing.T, name string, data []byte) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// certificate is its own authority, and serves both ends.
func certificate(t *testing.T) (certFile, keyFile string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	template.Subject.CommonName = rand.Text()
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return writeFile(t, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		writeFile(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}))
}

// operator returns the settings of a server that wants credentials, and a file of some that allow only xmppd's subjects.
func operator(t *testing.T) (settings, credentialsFile string) {
	operator, account, user := must(nkeys.CreateOperator()), must(nkeys.CreateAccount()), must(nkeys.CreateUser())
	settings = fmt.Sprintf("operator: %q\nresolver: MEMORY\nresolver_preload: { %s: %q }",
		must(jwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator)),
		must(account.PublicKey()), must(jwt.NewAccountClaims(must(account.PublicKey())).Encode(operator)))
	claims := jwt.NewUserClaims(must(user.PublicKey()))
	claims.Pub.Allow.Add("xmppd.>")
	claims.Sub.Allow.Add("xmppd.>")
	return settings, writeFile(t, "node.creds", must(jwt.FormatUserConfig(must(claims.Encode(account)), must(user.Seed()))))
}
