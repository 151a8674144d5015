// Package tsung load-tests an XMPP server with Tsung: it seeds accounts, writes scenarios, runs them and reports.
package tsung

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/account"
	"xmppd/internal/load/population"
	"xmppd/internal/store"
)

// SeedOptions describe the accounts user1 to userN, whose passwords are pass1 to passN.
type SeedOptions struct {
	DB, DataDir    string // as for `xmppd serve`
	Domain         string
	Users          int
	Contacts       int             // mutual contacts of each
	SharedPassword string          // gives all one password and one salt, which saves deriving keys for each
	Overwrite      bool            // replaces accounts that exist
	Progress       func(users int) // optional; told how many more accounts are done
}

const (
	seedRows   = 20_000 // about how many rows one transaction writes
	maxWriters = 4      // MySQL gives each connection only one core
)

// Seed writes the accounts that are missing, and returns how many it wrote. An interrupted run can be repeated.
func Seed(ctx context.Context, options SeedOptions) (written int, err error) {
	s := seeder{SeedOptions: options}
	if s.names, err = (population.Names{Domain: s.Domain, SharedPassword: s.SharedPassword}).Normalise(); err != nil {
		return 0, err
	}
	if s.graph, err = population.NewGraph(s.Users, s.Contacts); err != nil {
		return 0, err
	}
	if s.first, err = s.names.Credentials(1); err != nil {
		return 0, err
	}
	s.store, err = store.Open(ctx, store.Options{
		URL: s.DB, DataDir: s.DataDir,
	})
	if err != nil {
		return 0, err
	}
	defer s.store.Close()
	missing, err := s.missing(ctx)
	if err != nil {
		return 0, err
	}
	s.report(s.Users - len(missing))

	// The next batch is built while the database writes the last ones.
	group, ctx := errgroup.WithContext(ctx)
	batches := make(chan []account.Dump, 1)
	group.Go(func() error {
		defer close(batches)
		for numbers := range slices.Chunk(missing, min(500, max(1, seedRows/(s.Contacts+1)))) {
			batch, err := s.build(numbers)
			if err != nil {
				return err
			}
			select {
			case batches <- batch:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	var mu sync.Mutex
	for range min(runtime.GOMAXPROCS(0), maxWriters) {
		group.Go(func() error {
			for batch := range batches {
				if _, err := s.store.Import(ctx, batch, s.Overwrite); err != nil {
					return fmt.Errorf("seeding from %s on: %w", batch[0].JID, err)
				}
				mu.Lock()
				written += len(batch)
				s.report(len(batch))
				mu.Unlock()
			}
			return nil
		})
	}
	err = group.Wait()
	return written, err
}

type seeder struct {
	SeedOptions
	names population.Names
	graph population.Graph
	first account.Credentials // of user1, and of everyone if the password is shared
	store *store.Store
}

func (s *seeder) report(users int) {
	if s.Progress != nil {
		s.Progress(users)
	}
}

// missing returns the numbers of the accounts to write.
func (s *seeder) missing(ctx context.Context) ([]int, error) {
	exists := make([]bool, s.Users+1)
	for after := ""; !s.Overwrite; {
		page, err := s.store.List(ctx, s.names.Domain, after, 5000)
		if err != nil {
			return nil, err
		}
		if len(page) == 0 {
			break
		}
		for _, record := range page {
			if i := s.names.Number([]byte(record.JID)); i > 0 && i <= s.Users {
				exists[i] = true
			}
		}
		after = page[len(page)-1].JID
	}
	if i := slices.Index(exists, true); i > 0 {
		if err := s.checkSeeded(ctx, i); err != nil {
			return nil, err
		}
	}
	var missing []int
	for i := 1; i <= s.Users; i++ {
		if !exists[i] {
			missing = append(missing, i)
		}
	}
	return missing, nil
}

// checkSeeded refuses to add to accounts that were made in another way, which would leave subscriptions half made.
func (s *seeder) checkSeeded(ctx context.Context, i int) error {
	record, err := s.store.Load(ctx, s.names.JID(i))
	if err != nil {
		return err
	}
	want, err := s.dump(i)
	if err != nil {
		return err
	}
	same := record.SHA1 != nil && slices.Equal(record.SHA1.StoredKey, want.SHA1.StoredKey)
	for _, contact := range want.Contacts {
		same = same && slices.ContainsFunc(record.Contacts, func(c account.Contact) bool { return c.JID == contact.JID })
	}
	if !same {
		return errors.New(record.JID + " exists with another password or other contacts: " +
			"seed with the same flags as before, use an empty database, or replace the accounts with --overwrite")
	}
	return nil
}

func (s *seeder) build(numbers []int) ([]account.Dump, error) {
	batch := make([]account.Dump, len(numbers))
	var group errgroup.Group
	workers := runtime.GOMAXPROCS(0)
	for worker := range workers {
		group.Go(func() (err error) {
			for at := worker; at < len(numbers) && err == nil; at += workers {
				batch[at], err = s.dump(numbers[at])
			}
			return err
		})
	}
	return batch, group.Wait()
}

func (s *seeder) dump(i int) (dump account.Dump, err error) {
	dump = account.Dump{JID: s.names.JID(i), Credentials: s.first, Contacts: make([]account.Contact, 0, s.Contacts)}
	for contact := range s.graph.Contacts(i) {
		dump.Contacts = append(dump.Contacts, account.Contact{JID: s.names.JID(contact), State: account.Both | account.Listed})
	}
	if s.SharedPassword == "" {
		dump.Credentials, err = s.names.Credentials(i)
	}
	return dump, err
}
