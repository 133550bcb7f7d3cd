package identitycmd

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// destinationFlags say where records go. They are remembered with the identity.
type destinationFlags struct {
	identitystore.Destination
	ttl    int
	hashed bool
}

func (f *destinationFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Server, "server", "", "publish by RFC 2136 to the zone's primary at `ADDR`")
	flags.StringVar(&f.Zone, "zone", "", "the `ZONE` to update (default: the server is asked)")
	flags.StringVar(&f.KeyFile, "tsig-key-file", "", "the TSIG key's `FILE`, as tsig-keygen writes it")
	flags.StringVar(&f.KeyName, "tsig-key-name", "", "the TSIG key's `NAME`, with its base64 secret in KEYTURN_TSIG_SECRET")
	flags.StringVar(&f.Algorithm, "tsig-algorithm", "", "that key's `ALGORITHM` (default hmac-sha256)")
	flags.StringVar(&f.Endpoint, "endpoint", "", "publish to the DMP node at `URL`, with any token in KEYTURN_DMP_TOKEN")
	flags.BoolVar(&f.Print, "print", false, "print zone-file lines instead (the default until a server or endpoint is given)")
	flags.IntVar(&f.ttl, "ttl", 0, "the records' time to live in `SECONDS` (default 86400)")
	flags.BoolVar(&f.hashed, "hashed", false, "publish a user's records under names of their own, not the host's shared ones")
	cmd.MarkFlagsMutuallyExclusive("server", "endpoint", "print")
	cmd.MarkFlagsMutuallyExclusive("tsig-key-file", "tsig-key-name")
}

// chooseDestination lays the flags over what is saved, or else over DMP's config.
// It finds the secret now, so that a mistake there changes nothing.
func (o *ownIdentity) chooseDestination(cmd *cobra.Command) (err error) {
	f := o.dest
	if o.Key == nil && o.config != nil {
		if subject, _ := o.config.Subject(); subject == o.Subject { // else the config is somebody else's
			o.Hashed = o.config.Hashed()
			if o.Destination, err = o.config.Destination(); err != nil {
				return err
			}
		}
	}
	if cmd.Flags().Changed("ttl") && (f.ttl < 1 || f.ttl >= 1<<31) {
		return app.Usage("--ttl is a number of seconds from 1 to 2147483647")
	}
	if o.TTL = cmp.Or(f.ttl, o.TTL); cmd.Flags().Changed("hashed") {
		o.Hashed = f.hashed
	}
	if f.KeyFile != "" {
		if f.KeyFile, err = fsx.Abs(f.KeyFile); err != nil {
			return err
		}
	}
	saved := o.Destination
	chosen, err := saved.With(f.Destination)
	if err != nil {
		return err
	}
	if f.Algorithm != "" && chosen.KeyName == "" {
		o.Warn(fault.New(fault.Usage, "ignored-setting", "--tsig-algorithm has no effect, since the key's file names its algorithm"))
	}
	o.Destination = chosen
	if fsx.IsDescriptor(f.KeyFile) {
		o.Note("The TSIG key comes from a pipe, which is not remembered: give it again next time.")
		o.Destination.KeyFile = saved.KeyFile
	}
	if f.Print {
		return nil
	}
	o.publisher, err = chosen.Publisher(o.timeout)
	return err
}

type publishedRecord struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	Line  string `json:"zone_line"`
}

// identityResult is the JSON of the commands that change an identity.
type identityResult struct {
	Subject   string            `json:"subject"`
	Type      string            `json:"type"`
	Key       string            `json:"key"`
	Previous  string            `json:"previous_key,omitzero"`
	Revoked   bool              `json:"revoked"`
	Published bool              `json:"published"`
	Records   []publishedRecord `json:"records"`
}

// publish delivers the records, which finishes any rotation.
func (o *ownIdentity) publish(ctx context.Context, out *identityResult) error {
	if err := o.deliver(ctx, out); err != nil {
		return err
	}
	return o.markFinished()
}

// deliver saves the identity, and then sends or prints all its records.
func (o *ownIdentity) deliver(ctx context.Context, out *identityResult) error {
	if err := o.save(); err != nil {
		return err
	}
	*out = identityResult{Subject: o.Subject.String(), Type: o.Subject.Type().String(),
		Key: identitystore.Hex(o.Key), Previous: identitystore.Hex(o.Previous()), Revoked: o.Revoked(o.Key)}
	records := o.Records()
	for _, r := range records {
		out.Records = append(out.Records, publishedRecord{r.Name, r.Value, r.ZoneLine()})
	}
	switch {
	case len(records) == 0:
		o.inform("%s has no records to publish until its key is rotated or revoked.", o.Subject)
	case o.publisher == nil:
		o.inform("Add these records to the zone, and delete none that are there:")
		for _, r := range out.Records {
			if err := o.Data([]byte(r.Line + "\n")); err != nil {
				return err
			}
		}
	default:
		if err := o.send(ctx); err != nil {
			e := fault.From(err, fault.Network, "update-failed")
			if e.Kind != fault.Network {
				return e
			}
			return e.WithHint("%s. The records are saved; send them with: %s", e.Hint, o.command("republish"))
		}
		out.Published = true
		o.inform("Published %s of %s at %s.", app.Count(len(records), "record"), o.Subject, cmp.Or(o.Destination.Server, o.Destination.Endpoint))
	}
	for _, w := range o.Expiring(app.Now()) {
		o.Alert(w)
	}
	return nil
}

// markFinished is a rotation's last step, since from then on a rerun rotates again.
func (o *ownIdentity) markFinished() error {
	if !o.Unfinished {
		return nil
	}
	if err := o.Stdout.Flush(); err != nil {
		return fsx.WriteError("stdout", err)
	}
	o.Unfinished = false
	err := o.save()
	if err == nil {
		return nil
	}
	if stored, loadErr := o.home.Load(o.Subject); loadErr == nil && !stored.Unfinished {
		o.Warn(fault.From(err, fault.Signing, "write-failed")) // it is written, and only not synced
		return nil
	}
	return err
}

// send holds back a hop that would fork the chain, and never a revocation.
func (o *ownIdentity) send(ctx context.Context) error {
	if err := o.publisher.Publish(ctx, o.Revocations()); err != nil {
		return err
	}
	zone, err := o.ReadZone(ctx, o.timeout)
	if err != nil {
		return err
	}
	if err := o.CheckUnsent(zone); err != nil {
		return cmp.Or(o.save(), err)
	}
	for _, w := range o.Behind(zone) {
		o.Alert(w)
	}
	return o.publisher.Publish(ctx, o.Records()[len(o.Revocations()):])
}

// inform keeps stdout for zone-file lines, if those are what is printed.
func (o *ownIdentity) inform(format string, args ...any) {
	if o.publisher != nil {
		o.Say(format, args...)
	} else if !o.JSON {
		o.Note(format, args...)
	}
}

func (r *identityRun) republishCommand() *cobra.Command {
	type results struct {
		Identities []identityResult `json:"identities"`
	}
	cmd := &cobra.Command{
		Use:   "republish [SUBJECT]",
		Short: "Send the saved records again",
		Long: `Republish sends the saved records of one identity, or of all. It signs nothing, needs no key, and
can be repeated. It warns of hops that expire within 30 days, even with --quiet, which suits cron.`,
		Example: "  keyturn identity republish --experimental --quiet",
		Args:    cobra.MaximumNArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *results) error {
		if err := r.begin(); err != nil {
			return err
		}
		subjects, err := r.savedSubjects(args)
		for _, subject := range subjects {
			err = errors.Join(err, r.edit(cmd, subject, func(own *ownIdentity) error {
				if err := own.mustExist(); err != nil {
					return err
				}
				out.Identities = append(out.Identities, identityResult{})
				return own.publish(ctx, &out.Identities[len(out.Identities)-1])
			}))
		}
		return err
	})
	r.dest.add(cmd)
	return cmd
}

// savedSubjects returns the one named, or all that can be read.
func (r *identityRun) savedSubjects(args []string) ([]identity.Subject, error) {
	if len(args) > 0 {
		subject, err := r.parseSubject(args[0])
		if err != nil {
			return nil, err
		}
		return []identity.Subject{subject}, nil
	}
	store, err := identities()
	if err != nil {
		return nil, err
	}
	subjects, err := r.subjectsOfType(store)
	if err == nil && len(subjects) == 0 {
		err = fault.New(fault.Usage, "unknown-identity", "you have no such identity").
			WithHint("start one with: keyturn identity init USER@HOST --experimental")
	}
	if given := r.dest; len(subjects) > 1 && given != (destinationFlags{Destination: identitystore.Destination{Print: given.Print}}) {
		return nil, app.Usage("a destination is remembered, so name the one subject that it is for")
	}
	return subjects, err
}
