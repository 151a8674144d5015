package certs

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"xmppd/internal/clock"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, certFiles, keyFiles []string, dir string, domains ...string) (*Store, *bytes.Buffer) {
	t.Helper()
	log := new(bytes.Buffer)
	s, err := Open(certFiles, keyFiles, dir, domains, slog.New(slog.NewTextHandler(log, nil)))
	must(t, err)
	return s, log
}

// served shakes hands, checking the certificate if a CA file is given, and returns it.
func served(t *testing.T, s *Store, name, caFile string) *x509.Certificate {
	t.Helper()
	config := &tls.Config{ServerName: name, InsecureSkipVerify: caFile == "", RootCAs: x509.NewCertPool()}
	if caFile != "" {
		text, err := os.ReadFile(caFile)
		must(t, err)
		config.RootCAs.AppendCertsFromPEM(text)
	}
	near, far := net.Pipe()
	defer near.Close()
	go func() { _ = tls.Server(far, s.TLSConfig()).Handshake() }()
	client := tls.Client(near, config)
	must(t, client.Handshake())
	return client.ConnectionState().PeerCertificates[0]
}

func writePair(t *testing.T, dir, name, domain string) (certFile, keyFile string) {
	certPEM, keyPEM, err := generate([]string{domain}, time.Now())
	must(t, err)
	certFile, keyFile = filepath.Join(dir, name+".crt"), filepath.Join(dir, name+".key")
	must(t, os.WriteFile(certFile, certPEM, 0o600))
	must(t, os.WriteFile(keyFile, keyPEM, 0o600))
	return certFile, keyFile
}

func TestSelfSignedIsMadeOnceAndServesAsItsOwnCA(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	caFile := filepath.Join(dir, "tls.crt")
	s, log := open(t, nil, nil, dir, "localhost", "bücher.example", "[2001:db8::1]")
	first := served(t, s, "localhost", caFile)
	for _, name := range []string{"xn--bcher-kva.example", "127.0.0.1", "2001:db8::1"} {
		served(t, s, name, caFile)
	}
	if !strings.Contains(log.String(), "self-signed") || strings.Count(log.String(), "WARN") != 1 {
		t.Errorf("want one warning, got %q", log)
	}
	key, err := os.Stat(filepath.Join(dir, "tls.key"))
	must(t, err)
	if key.Mode().Perm() != 0o600 {
		t.Errorf("the key has mode %v", key.Mode())
	}

	if s, _ = open(t, nil, nil, dir, "localhost"); !served(t, s, "localhost", caFile).Equal(first) {
		t.Error("a restart made a new certificate")
	}
	s, _ = open(t, nil, nil, dir, "localhost", "added.example")
	served(t, s, "added.example", caFile)
}

func TestSelfSignedIsRenewed(t *testing.T) {
	s, _ := open(t, nil, nil, t.TempDir(), "localhost")
	first := served(t, s, "localhost", "")
	must(t, s.refresh(first.NotAfter.Add(-2*renewBefore)))
	if !served(t, s, "localhost", "").Equal(first) {
		t.Error("renewed too early")
	}
	must(t, s.refresh(first.NotAfter))
	if !served(t, s, "localhost", "").NotAfter.After(first.NotAfter) {
		t.Error("not renewed")
	}
}

func TestSomebodyElsesCertificateIsNotOverwritten(t *testing.T) {
	other := httptest.NewTLSServer(nil)
	defer other.Close()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "tls.crt"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: other.Certificate().Raw}), 0o600))
	if _, err := Open(nil, nil, dir, []string{"localhost"}, nil); err == nil || !strings.Contains(err.Error(), "--tls-cert") {
		t.Fatalf("got %v, want advice", err)
	}
}

func TestChosenBySNI(t *testing.T) {
	dir := t.TempDir()
	certA, keyA := writePair(t, dir, "a", "a.example")
	certB, keyB := writePair(t, dir, "b", "*.b.example")
	s, log := open(t, []string{certB, certA}, []string{keyB, keyA}, dir, "a.example", "chat.b.example", "c.example")
	for name, want := range map[string]string{"a.example": "a.example", "CHAT.b.example": "*.b.example", "": "a.example", "other": "a.example"} {
		if got := served(t, s, name, "").DNSNames[0]; got != want {
			t.Errorf("%q got %s", name, got)
		}
	}
	if !strings.Contains(log.String(), "c.example") {
		t.Errorf("no warning of a domain without a certificate: %q", log)
	}
}

func TestBadFilesAreNamedAndChangeNothing(t *testing.T) {
	dir := t.TempDir()
	certA, keyA := writePair(t, dir, "a", "a.example")
	certB, _ := writePair(t, dir, "b", "b.example")
	s, _ := open(t, []string{certA}, []string{keyA}, dir, "a.example")
	for want, files := range map[string][2][]string{
		"does not match":   {{certB}, {keyA}},
		"missing.crt":      {{filepath.Join(dir, "missing.crt")}, {keyA}},
		"2 TLS certificat": {{certA, certB}, {keyA}},
	} {
		if err := s.Reload(files[0], files[1]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		served(t, s, "a.example", certA)
	}
}

func TestExpiryIsTheEarliestAndIsReportedOnce(t *testing.T) {
	dir := t.TempDir()
	certA, keyA := writePair(t, dir, "a", "a.example")
	certPEM, keyPEM, err := generate([]string{"b.example"}, time.Now().AddDate(-1, 0, 0))
	must(t, err)
	older := filepath.Join(dir, "older.pem")
	must(t, os.WriteFile(older, append(certPEM, keyPEM...), 0o600))
	s, log := open(t, []string{certA, older}, []string{keyA, older}, dir, "a.example", "b.example")
	end := served(t, s, "b.example", "").NotAfter
	if !s.Expiry().Equal(end) {
		t.Errorf("got %v, want %v", s.Expiry(), end)
	}
	for i, want := range []int{0, 1, 1} {
		must(t, s.refresh(end.Add(time.Duration(i)*watchEvery)))
		if strings.Count(log.String(), "has expired") != want {
			t.Fatalf("want %d warnings, got %q", want, log)
		}
	}
	must(t, s.Reload([]string{certA}, []string{keyA}))
	if !s.Expiry().After(end) {
		t.Error("a certificate that is out of use still counts")
	}
}

func TestWatchPicksUpChangedFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, fake := t.TempDir(), clock.NewFake()
		certFile, keyFile := writePair(t, dir, "live", "a.example")
		s, log := open(t, []string{certFile}, []string{keyFile}, dir, "a.example")
		first := served(t, s, "a.example", certFile)
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		go s.Watch(ctx, fake)
		look := func() {
			synctest.Wait()
			fake.Advance(watchEvery)
			synctest.Wait()
		}

		newCert, newKey := writePair(t, dir, "new", "a.example")
		must(t, os.Chtimes(newCert, time.Time{}, time.Now())) // file times are coarse
		must(t, os.Rename(newCert, certFile))
		look()
		look()
		if !served(t, s, "a.example", "").Equal(first) || strings.Count(log.String(), "keeping") != 1 {
			t.Fatalf("half a renewal must be reported once, and change nothing: %q", log)
		}
		must(t, os.Rename(newKey, keyFile))
		look()
		served(t, s, "a.example", certFile)
	})
}
