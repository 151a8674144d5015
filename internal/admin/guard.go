package admin

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"xmppd/internal/textfile"
)

const minTokenLength = 16

// checkSite keeps other web sites out: Host against DNS rebinding, Origin against their scripts and forms.
func (s *Server) checkSite(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")

		name := (&url.URL{Host: r.Host}).Hostname()
		if _, err := netip.ParseAddr(name); err != nil && !strings.EqualFold(name, "localhost") && !s.named(name) {
			writeError(w, failure{http.StatusForbidden, fmt.Sprintf("this server is not known as %q; add the name with --admin-host", name)})
			return
		}
		if origin := r.Header.Get("Origin"); origin != "" {
			// A proxy may have rewritten Host, so the names in the settings are origins too.
			if u, err := url.Parse(origin); err != nil || !strings.EqualFold(u.Host, r.Host) && !s.named(u.Hostname()) {
				writeError(w, failure{http.StatusForbidden, "requests from other web sites are refused"})
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (s *Server) named(host string) bool {
	return slices.ContainsFunc(s.cfg.Hosts, func(name string) bool { return strings.EqualFold(name, host) })
}

func (s *Server) checkToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		token = strings.TrimSpace(token)
		if !strings.EqualFold(scheme, "Bearer") || token == "" || subtle.ConstantTimeCompare([]byte(token), []byte(s.cfg.Token)) != 1 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="xmppd"`)
			writeError(w, failure{http.StatusUnauthorized, "send the admin token as Authorization: Bearer TOKEN"})
			return
		}
		next.ServeHTTP(w, r)
	})
}

// ReadToken returns the token that a file holds.
func ReadToken(name string) (string, error) {
	data, err := os.ReadFile(name)
	if err != nil {
		return "", fmt.Errorf("admin token: %w", err)
	}
	token, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("admin token: %s: %w", name, err)
	}
	token = strings.TrimSpace(token)
	if len(token) < minTokenLength || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("admin token: %s must hold one word of at least %d ASCII characters; remove it to have one made", name, minTokenLength)
	}
	return token, nil
}

// EnsureToken is ReadToken, but first makes the file, with mode 0600, if it is missing.
func EnsureToken(name string) (string, error) {
	if token, err := ReadToken(name); !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return "", fmt.Errorf("admin token: %w", err)
	}
	f, err := os.CreateTemp(filepath.Dir(name), ".token")
	if err != nil {
		return "", fmt.Errorf("admin token: %w", err)
	}
	defer os.Remove(f.Name())
	_, err = fmt.Fprintln(f, rand.Text())
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return "", fmt.Errorf("admin token: %w", err)
	}
	// A link appears whole and never replaces, so nodes that start together end up with one token.
	if err := os.Link(f.Name(), name); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(f.Name(), name); err != nil { // some file systems have no links
			return "", fmt.Errorf("admin token: %w", err)
		}
	}
	return ReadToken(name)
}
