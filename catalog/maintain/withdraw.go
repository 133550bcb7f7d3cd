package maintain

import (
	"context"
	"crypto/sha256"
	"errors"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// WithdrawOptions are the choices for [Holder.Withdraw]. It needs a Reason, and Names or a Digest.
type WithdrawOptions struct {
	// Reason is shown to every verifier.
	Reason string

	// Names are plain files, signature files without their plain files, and git revisions.
	Names []string

	// Checksums, unless empty, is a checksum list. Names are then files of that list, by their
	// paths on disk or in the list, and need not exist. The list and its other files stay valid.
	Checksums string

	// Digest, unless nil, is the SHA-256 of a release that is not at hand. With FileName it
	// stands for that plain file, in whichever folder. Alone, it stands for whatever the catalog has recorded
	// or sealed with that digest, a git commit or tag included.
	Digest   *trust.Digest
	FileName string

	// Only leaves the other names of the same bytes alone. That is for a name which a thief
	// has given to the bytes of an honest release.
	Only bool

	// DryRun changes nothing, and says what would be withdrawn.
	DryRun bool
}

// A Withdrawal is the result of [Holder.Withdraw].
type Withdrawal struct {
	Outcome

	// Withdrawn lists what the call withdrew or, in a dry run or a pending record, is to.
	Withdrawn []trust.Subject

	// OtherNames lists those of them that were not named, and have the bytes of one that was.
	OtherNames []trust.Subject

	// Earlier lists what was passed over, since an earlier record withdraws it.
	Earlier []trust.Withdrawal
}

// Withdraw makes releases invalid for good, whoever has signed or sealed them or ever does.
// By default it also withdraws every other name under which the same bytes are recorded or
// sealed. It touches no key.
func (h *Holder) Withdraw(ctx context.Context, opts WithdrawOptions) (Withdrawal, error) {
	var result Withdrawal
	if err := opts.check(); err != nil {
		return result, err
	}
	err := h.changeHistory(ctx, &result.Outcome, func(book *keybook.Book) error {
		if book.History == nil {
			return book.Ready()
		}
		named, others, err := h.findToWithdraw(ctx, opts)
		if err != nil {
			return err
		}
		isOtherName := setOf(others)
		var withdrawals []trust.Withdrawal
		var subjects []trust.Subject
		for _, s := range slices.Concat(named, others) {
			if earlier, withdrawn := book.History.Withdrawn(s); withdrawn {
				result.Earlier = append(result.Earlier, earlier)
				continue
			}
			if isOtherName(s) {
				result.OtherNames = append(result.OtherNames, s)
			}
			subjects = append(subjects, s)
			withdrawals = append(withdrawals, trust.Withdrawal{Subject: s, Reason: strings.TrimSpace(opts.Reason)})
		}
		if len(withdrawals) == 0 {
			return nil
		}
		change, err := book.ProposeEdit(now(), keybook.Edit{Withdrawals: withdrawals})
		if err != nil {
			return err
		}
		if !opts.DryRun {
			if err := h.submit(ctx, book, change, h.Signers, &result.Outcome); err != nil {
				return err
			}
		}
		result.Withdrawn = subjects
		return nil
	})
	return result, err
}

func (opts WithdrawOptions) check() error {
	switch {
	case strings.TrimSpace(opts.Reason) == "":
		return fault.New(fault.Usage, "usage", "a withdrawal needs a reason, which verifiers will see").
			WithHint(`for example: --reason "it corrupts databases; use 1.0.1"`)
	case strings.HasSuffix(opts.FileName, "/"):
		return fault.New(fault.Usage, "usage", "%s names a folder, and not a file", opts.FileName)
	case opts.FileName != "" && opts.Digest == nil:
		return fault.New(fault.Usage, "usage", "a file's name alone does not say which content is meant").
			WithHint("add --digest sha256:HEX, or name the file or its .ktsig")
	case opts.Checksums != "" && len(opts.Names) == 0:
		return fault.New(fault.Usage, "usage", "name the files of the list that are to be withdrawn").
			WithHint("to withdraw the list itself, name it without --checksums")
	case len(opts.Names) == 0 && opts.Digest == nil:
		return fault.New(fault.Usage, "usage", "name what to withdraw").
			WithHint("name a file, a .ktsig or a git tag; or give --name NAME --digest sha256:HEX")
	}
	return nil
}

// findToWithdraw returns the subjects that are named, and the other names of their bytes.
func (h *Holder) findToWithdraw(ctx context.Context, opts WithdrawOptions) (named, others []trust.Subject, err error) {
	rs, err := h.loadReleases(ctx)
	if err != nil {
		return nil, nil, err
	}
	known := rs.subjectsByDigest()
	if opts.Checksums != "" {
		addSignedList(opts.Checksums, known)
	}
	var errs []error
	for _, name := range opts.Names {
		var s trust.Subject
		if opts.Checksums == "" {
			s, err = h.subjectToWithdraw(ctx, rs.catalog, name, known)
		} else {
			s, err = h.listedToWithdraw(opts.Checksums, name, known)
		}
		named = append(named, s)
		errs = append(errs, err)
	}
	if opts.Digest != nil {
		_, fileName := path.Split(opts.FileName)
		subjects, err := h.subjectsWithDigest(filehash.Sum(*opts.Digest).String(), fileName, known)
		named = append(named, subjects...)
		errs = append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return nil, nil, err
	}

	named = distinct(named)
	if opts.Only {
		return named, nil, nil
	}
	for _, s := range named {
		for _, other := range known[s.SHA256] {
			if s.Kind == trust.FileSubject && other.Kind == trust.FileSubject && !slices.Contains(named, other) {
				others = append(others, other)
			}
		}
	}
	return named, distinct(others), nil
}

// subjectsByDigest returns all that is recorded or sealed, and the files of recorded lists.
func (rs *releases) subjectsByDigest() map[string][]trust.Subject {
	known := map[string][]trust.Subject{}
	for _, s := range slices.Concat(subjectsOf(rs.results), rs.catalog.RecordedListed()) {
		known[s.SHA256] = append(known[s.SHA256], s)
	}
	for seal := range rs.catalog.History().Seals() {
		known[seal.SHA256] = append(known[seal.SHA256], seal.Subject)
	}
	return known
}

func (h *Holder) subjectToWithdraw(
	ctx context.Context, c *catalog.Catalog, name string, known map[string][]trust.Subject,
) (trust.Subject, error) {
	if isPlainFolder(name) {
		return trust.Subject{}, fault.New(fault.Usage, "not-a-file", "it is a folder, and a withdrawal cannot be undone").
			At(name, 0).WithHint("name each file that is to be withdrawn")
	}
	r, err := inspectNamed(ctx, c, name)
	if err != nil {
		return trust.Subject{}, err
	}
	if namesItsSubject(&r) {
		return r.SealSubject(), nil
	}
	signatureFile := strings.TrimSuffix(name, ".ktsig") + ".ktsig"
	switch r.Errors[0].Code {
	case "unsigned": // its signatures may be elsewhere
		sum, err := hashOf(name)
		if err != nil {
			return trust.Subject{}, err
		}
		s := trust.Subject{Kind: trust.FileSubject, Name: filepath.Base(name), SHA256: sum}
		h.warnIfUnknown(s, known)
		return s, nil
	case "hash-mismatch":
		if name == signatureFile { // then that is what is meant, and not the file beside it
			r = c.InspectSignatures(name)
			return r.SealSubject(), r.SealSubject().Validate()
		}
		return trust.Subject{}, fault.From(r.Err(), fault.Verification, "").
			WithHint("to withdraw what was signed, name its signature file: %s", text.ShellPath(signatureFile))
	}
	return trust.Subject{}, r.Err()
}

// addSignedList adds the files of a checksum list that is itself known. The signing record lacks
// the content of one that was signed as a plain file. Any fault is reported by listedToWithdraw.
func addSignedList(listPath string, known map[string][]trust.Subject) {
	data, err := fsx.ReadThroughLink(listPath, checksums.MaxSize)
	if err != nil || len(known[filehash.Sum(sha256.Sum256(data)).String()]) == 0 {
		return
	}
	list, err := checksums.Parse(data)
	if err != nil {
		return
	}
	for _, entry := range list.Entries() {
		listed := catalog.Result{Kind: catalog.File, ID: entry.Path, SHA256: entry.Sum.String(), Checksums: listPath}
		s := listed.SealSubject()
		known[s.SHA256] = append(known[s.SHA256], s)
	}
}

func (h *Holder) listedToWithdraw(list, name string, known map[string][]trust.Subject) (trust.Subject, error) {
	s, err := catalog.ListedSubject(list, name)
	if err != nil {
		return s, err
	}
	h.warnIfUnknown(s, known)
	return s, nil
}

func hashOf(path string) (string, error) {
	f, _, err := fsx.OpenThroughLink(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	sum, err := filehash.Of(f)
	if err != nil {
		return "", fsx.ReadError(path, err)
	}
	return sum.String(), nil
}

func (h *Holder) subjectsWithDigest(digest, fileName string, known map[string][]trust.Subject) ([]trust.Subject, error) {
	// Lists show a git object with a name too, which must not turn it into a file.
	isGitObject := slices.ContainsFunc(known[digest], func(s trust.Subject) bool { return s.Kind == trust.GitSubject })
	file := trust.Subject{Kind: trust.FileSubject, Name: fileName, SHA256: digest}
	if fileName != "" && (slices.Contains(known[digest], file) || !isGitObject) {
		h.warnIfUnknown(file, known)
		return []trust.Subject{file}, nil
	}
	if len(known[digest]) == 0 {
		return nil, fault.New(fault.Usage, "not-found",
			"nothing that is recorded or sealed has the digest sha256:%s", digest).
			WithHint("for a file, add the name that it was signed under: --name NAME")
	}
	return known[digest], nil
}

// warnIfUnknown speaks up about what may be a slip, after which the bad release would stay valid.
func (h *Holder) warnIfUnknown(s trust.Subject, known map[string][]trust.Subject) {
	if !slices.Contains(known[s.SHA256], s) {
		h.warn(fault.New(fault.Usage, "not-recorded", "the catalog has no record of signing %s", s).
			WithHint("check the name and the digest against the published .ktsig"))
	}
}

// distinct returns the subjects without repeats, in their order.
func distinct(subjects []trust.Subject) []trust.Subject {
	seen := map[trust.Subject]bool{}
	return slices.DeleteFunc(subjects, func(s trust.Subject) bool {
		repeated := seen[s]
		seen[s] = true
		return repeated
	})
}
