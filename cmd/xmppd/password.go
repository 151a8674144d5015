package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/term"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/config"
	"xmppd/internal/textfile"
)

type passwordFlag struct {
	PasswordStdin bool `help:"Read the password from standard input, instead of asking for it."`
}

func (f passwordFlag) credentials(ctx context.Context, c *console, s config.Settings) (account.Credentials, error) {
	read := func() (string, error) { return readPassword(c.in) }
	if in, ok := c.in.(*os.File); ok && term.IsTerminal(int(in.Fd())) {
		if state, err := term.GetState(int(in.Fd())); err == nil {
			defer func() { _ = term.Restore(int(in.Fd()), state) }() // Ctrl-C would leave the echo off
		}
		read = func() (string, error) { return askPassword(in, c.err) }
	} else if !f.PasswordStdin {
		return account.Credentials{}, errors.New("there is no terminal to ask for the password; use --password-stdin")
	}

	var password string
	done := make(chan error, 1)
	go func() { // a read cannot be interrupted
		var err error
		password, err = read()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return account.Credentials{}, context.Cause(ctx)
	case err := <-done:
		if err != nil {
			return account.Credentials{}, err
		}
		if password != strings.TrimSpace(password) { // as from `echo secret | xmppd` in the Windows command prompt
			fmt.Fprintln(c.err, "The password begins or ends with a space, which is kept. If that is a slip, run xmppd user passwd.")
		}
		return auth.Derive(password, s.Limit.SCRAMIterations)
	}
}

// readPassword drops line ends and blank lines, but not spaces that may belong to the password.
func readPassword(in io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(in, 64<<10))
	if err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	lines := slices.DeleteFunc(strings.Split(text, "\n"), func(line string) bool { return strings.TrimSpace(line) == "" })
	if len(lines) > 1 {
		return "", errors.New("standard input has several lines, but a password is one")
	}
	return strings.Join(lines, ""), nil
}

func askPassword(terminal *os.File, prompts io.Writer) (string, error) {
	var answers [2]string
	for i, prompt := range []string{"Password: ", "Again: "} {
		fmt.Fprint(prompts, prompt)
		answer, err := term.ReadPassword(int(terminal.Fd()))
		fmt.Fprintln(prompts)
		if err != nil {
			return "", err
		}
		answers[i] = string(answer)
	}
	if answers[0] != answers[1] {
		return "", errors.New("the passwords differ")
	}
	return answers[0], nil
}
