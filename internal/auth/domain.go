package auth

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

const (
	surveyInterval = time.Second
	sampleInterval = time.Minute
	sampleSize     = 32
)

// A domain is what is known of its accounts as a whole, which is all that is known before a client names one.
type domain struct {
	name           string
	withholdSHA256 atomic.Bool
	models         atomic.Pointer[[]model]
	sampled        time.Time // used only by the survey
}

func (a *Authenticator) surveyDomains(ctx context.Context) error {
	var failures []error
	for _, d := range a.domains {
		if err := a.survey(ctx, d); err != nil {
			failures = append(failures, fmt.Errorf("survey the accounts of %s: %w", d.name, err))
		}
	}
	return errors.Join(failures...)
}

func (a *Authenticator) survey(ctx context.Context, d *domain) error {
	lacks, err := a.cfg.Store.LacksSHA256(ctx, d.name)
	if err != nil {
		return err
	}
	changed := d.withholdSHA256.Swap(lacks) != lacks
	if changed && lacks {
		a.cfg.Log.Warn("SCRAM-SHA-256 is withheld while some accounts have only SHA-1 keys; "+
			"a PLAIN login or a new password gives an account the missing ones", "domain", d.name)
	} else if changed {
		a.cfg.Log.Info("SCRAM-SHA-256 is offered again: no account has only SHA-1 keys", "domain", d.name)
	}

	now := a.cfg.Now()
	if !changed && now.Sub(d.sampled) < sampleInterval {
		return nil
	}
	records, err := a.cfg.Store.List(ctx, d.name, "", sampleSize)
	if err != nil {
		return err
	}
	models := make([]model, 0, len(records))
	for _, r := range records {
		if r.SHA1 != nil || r.SHA256 != nil {
			models = append(models, model{a.fingerprint(r.JID), r.Credentials})
		}
	}
	d.models.Store(&models)
	d.sampled = now
	return nil
}
