package identitycmd

import (
	"slices"
	"strings"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
)

func (r *identityRun) parseType() (identity.SubjectType, error) {
	return identity.ParseSubjectType(strings.ToLower(strings.TrimSpace(r.subjectType)))
}

func (r *identityRun) parseSubject(s string) (identity.Subject, error) {
	subjectType, err := r.parseType()
	if err != nil {
		return identity.Subject{}, err
	}
	return identity.ParseSubject(subjectType, strings.TrimSpace(s))
}

// savedSubjects lists the saved identities, or with --type those of that type. If some
// cannot be read, it returns the others along with the error.
func (r *identityRun) savedSubjects() ([]identity.Subject, error) {
	home, err := settings.Home()
	if err != nil {
		return nil, err
	}
	subjectType, err := r.parseType()
	if err != nil {
		return nil, err
	}
	subjects, err := owner.Store{Home: home}.Subjects()
	if r.typeFlag.Changed {
		subjects = slices.DeleteFunc(subjects, func(s identity.Subject) bool { return s.Type() != subjectType })
	}
	return subjects, err
}

// ownSubject returns the subject that args name. Without one it returns the user in
// DMP's config, if DMP was asked for or nothing is saved, or else the only saved subject.
func (r *identityRun) ownSubject(args []string) (identity.Subject, error) {
	if len(args) > 0 {
		return r.parseSubject(args[0])
	}
	saved, err := r.savedSubjects()
	if err != nil {
		return identity.Subject{}, err
	}
	subjectType, err := r.parseType()
	if err != nil {
		return identity.Subject{}, err
	}
	if subjectType == identity.User && (len(saved) == 0 || r.dmp.asked()) {
		config, err := readDMPConfig(r.dmp.configHome)
		if err != nil {
			return identity.Subject{}, err
		}
		if config != nil {
			r.dmp.chosen = true
			return config.subject()
		}
	}
	if len(saved) != 1 {
		return identity.Subject{}, core.Usage("name the subject, such as alice@example.com")
	}
	return saved[0], nil
}
