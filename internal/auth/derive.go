package auth

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/xdg-go/scram"
	"github.com/xdg-go/stringprep"
	"golang.org/x/text/unicode/norm"

	"xmppd/internal/account"
)

const (
	maxPasswordBytes = 1024
	saltBytes        = 16
)

// ErrBadPassword is wrapped by the error for a password that no account can have.
var ErrBadPassword = errors.New("unusable password")

// Derive turns a password into SCRAM keys with fresh salts. It blocks for milliseconds, so keep it off the loops.
func Derive(password string, iterations int) (account.Credentials, error) {
	prepared, err := prepare(password)
	if err != nil {
		return account.Credentials{}, err
	}
	if iterations < 1 {
		return account.Credentials{}, fmt.Errorf("SCRAM needs at least 1 iteration, not %d", iterations)
	}
	var c account.Credentials
	if c.SHA1, err = deriveKeys(scram.SHA1, prepared, newSalt(), iterations); err != nil {
		return account.Credentials{}, err
	}
	if c.SHA256, err = deriveKeys(scram.SHA256, prepared, newSalt(), iterations); err != nil {
		return account.Credentials{}, err
	}
	return c, nil
}

// CheckPassword returns the error that Derive would return for password, without the work.
func CheckPassword(password string) error {
	_, err := prepare(password)
	return err
}

func newSalt() []byte {
	salt := make([]byte, saltBytes)
	rand.Read(salt)
	return salt
}

func deriveKeys(hash scram.HashGeneratorFcn, prepared string, salt []byte, iterations int) (*account.Keys, error) {
	client, err := hash.NewClientUnprepped("", prepared, "")
	if err != nil {
		return nil, fmt.Errorf("derive SCRAM keys: %w", err)
	}
	stored, err := client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: string(salt), Iters: iterations})
	if err != nil {
		return nil, fmt.Errorf("derive SCRAM keys: %w", err)
	}
	return &account.Keys{Salt: salt, Iterations: iterations, StoredKey: stored.StoredKey, ServerKey: stored.ServerKey}, nil
}

// prepare maps and normalises a password as SASLprep does (RFC 4013 §2.1, §2.2). Of its prohibitions only that of
// control characters is kept: people do use emoji and mixed directions, and clients send them.
func prepare(password string) (string, error) {
	switch {
	case len(password) > maxPasswordBytes:
		return "", fmt.Errorf("%w: it is longer than %d bytes", ErrBadPassword, maxPasswordBytes)
	case !utf8.ValidString(password):
		return "", fmt.Errorf("%w: it is not UTF-8", ErrBadPassword)
	case strings.ContainsFunc(password, unicode.IsControl):
		return "", fmt.Errorf("%w: it has a control character", ErrBadPassword)
	}
	var done, run []byte
	for _, r := range password {
		if r < utf8.RuneSelf {
			run = append(run, byte(r))
			continue
		}
		_, ignored := stringprep.TableB1.Map(r)
		switch {
		case ignored, r == 0x1806: // RFC 3454 table B.1 has U+1806; the library's copy does not
		case stringprep.TableC1_2.Contains(r):
			run = append(run, ' ')
		case stringprep.TableA1.Contains(r):
			// SASLprep is fixed at Unicode 3.2, whose normalisation leaves later characters alone (RFC 3454 §7).
			done = utf8.AppendRune(append(done, norm.NFKC.Bytes(run)...), r)
			run = run[:0]
		default:
			run = utf8.AppendRune(run, r)
		}
	}
	done = append(done, norm.NFKC.Bytes(run)...)
	if len(done) == 0 {
		return "", fmt.Errorf("%w: it is empty", ErrBadPassword)
	}
	return string(done), nil
}
