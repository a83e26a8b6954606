import type { Words } from './en.js'

/** German. The translation is model-made. */
export const de: Words = {
  signInTitle: 'Bei {app} anmelden',
  identifierLabel: 'Dein Handle oder deine E-Mail-Adresse',
  handleHint: 'Ein Handle ist dein vollständiger Nutzername, etwa {example}.',
  emailHint: 'Eine E-Mail-Adresse geht, wenn dein Konto bei {provider} ist.',
  continue: 'Weiter',
  continueAs: 'Weiter als {name}',
  useHandle: '{name} verwenden',
  or: 'oder',
  signInWith: 'Mit {provider} anmelden',
  createAccount: 'Konto erstellen',
  passwordNote:
    'Dein Passwort geht nur an deinen Anbieter, also den Dienst, der dein Konto führt. Diese App sieht es nie.',
  backTo: 'Zurück zu {app}',
  terms: 'Nutzungsbedingungen',
  privacy: 'Datenschutzerklärung',
  requestId: 'Wenn du um Hilfe bittest, nenne {id}.',
  morePermission:
    '{app} bittet um weitere Berechtigungen. Dein Anbieter zeigt dir, welche, und du kannst ablehnen.',
  signedInAs: 'Du bist als {names} angemeldet.',
  unconfirmedHandle: 'ein Konto mit unbestätigtem Handle',
  signedOutAccount: 'ein hier abgemeldetes Konto',
  sessionEnded: 'Deine Sitzung als {names} ist beendet.',
  adds: 'Wenn du fortfährst, kommt ein Konto hinzu, und niemand wird abgemeldet.',
  replacesOne: 'Ein anderes Konto ersetzt dieses.',
  replacesAll: 'Ein anderes Konto ersetzt sie alle.',
  returningAdds: 'Meldest du dich wieder als {names} an, wird niemand abgemeldet.',
  othersReplace: 'Jedes andere Konto ersetzt {names}.',
  mayAdd: 'Falls du hier schon angemeldet bist, kommt ein Konto neben deinem hinzu.',
  mayReplace: 'Falls du hier schon angemeldet bist, ersetzt ein anderes Konto deines.',
  full: 'Ein Browser fasst {count} Konten. Melde eines ab, um ein weiteres hinzuzufügen.',
  cannotAdd: 'Es kann kein weiteres Konto hinzugefügt werden.',
  identifierMissing: 'Gib dein Handle oder deine E-Mail-Adresse ein.',
  handleIncomplete: 'Diesem Handle fehlt die Endung: der Teil nach dem ersten Punkt.',
  webAddress: 'Das ist eine Webadresse. Melde dich mit dem Konto an, das darin steht.',
  noProviderThere:
    'Unter dieser Adresse haben wir keinen Anbieter gefunden. Prüfe die Schreibweise.',
  mastodonAddress:
    'Das sieht nach einer Mastodon-Adresse aus. Diese App braucht ein Konto wie das von Bluesky.',
  InvalidRequest:
    'Der Link, der dich hergeführt hat, ist fehlerhaft. Du kannst dich trotzdem anmelden.',
  InvalidIdentifier: 'Das ist weder ein Handle noch eine E-Mail-Adresse. Prüfe die Schreibweise.',
  AccountNotFound:
    'Wir konnten dieses Konto nicht finden. Prüfe die Schreibweise. Ein deaktiviertes Konto meldet sich über seinen Anbieter an: Gib dessen Adresse ein.',
  InvalidReturnTo:
    'Der Link, der dich hergeführt hat, führt aus dieser App hinaus. Du kannst dich trotzdem anmelden.',
  UnsupportedServer: 'Dieser Anbieter unterstützt die Anmeldung bei dieser App nicht.',
  ForbiddenHost: 'Diese App darf diesen Anbieter nicht kontaktieren.',
  LoginExpired:
    'Diese Anmeldung ist abgelaufen oder wurde in einem anderen Browser begonnen. Erlaube Cookies und versuche es noch einmal.',
  IssuerMismatch:
    'Wir konnten nicht bestätigen, dass das Konto bei diesem Anbieter ist, und haben dich deshalb nicht angemeldet.',
  AccountMismatch:
    'Du hast ein anderes Konto bestätigt als das eingegebene. Bitte versuche es noch einmal.',
  AccessDenied: 'Die Anmeldung wurde abgebrochen.',
  CrossOriginRequest:
    'Eine andere Website hat diese Anmeldung begonnen. Fahre nur fort, wenn dies dein Konto ist.',
  AccountDenied: 'Dieses Konto darf diese App nicht nutzen.',
  RateLimitExceeded: 'Zu viele Versuche. Bitte warte eine Minute.',
  UpstreamFailure:
    'Wir konnten deinen Anbieter nicht erreichen. Bitte versuche es gleich noch einmal.',
  UpstreamTimeout: 'Dein Anbieter antwortet nicht. Bitte versuche es gleich noch einmal.',
  signedOut: 'Du wurdest abgemeldet. Bitte melde dich wieder an.',
  tryLater: 'Die Anmeldung ist gerade nicht möglich. Bitte versuche es gleich noch einmal.',
  notFinished: 'Die Anmeldung wurde nicht abgeschlossen. Bitte versuche es noch einmal.',
  backgroundTitle: 'Darf {app} in deiner Abwesenheit arbeiten?',
  backgroundEffect:
    '{app} kann bis zum {date} in deiner Abwesenheit als {name} handeln, auch nachdem du dich abgemeldet hast.',
  backgroundStop:
    'Um das früher zu beenden, entferne den Zugang in dieser App aus deinen Geräten, melde dich überall ab oder entziehe der App bei deinem Anbieter den Zugriff.',
  backgroundConfirm: 'Dein Anbieter bittet dich eventuell um eine Bestätigung.',
  allow: 'Erlauben',
  notNow: 'Jetzt nicht',
  signOutTitle: 'Von {app} abmelden?',
  signOut: 'Abmelden',
  signedOutTitle: 'Du bist von {app} abgemeldet',
  unavailableTitle: 'Diese Seite ist gerade nicht verfügbar',
  refusedTitle: 'Diese Seite lässt sich nicht öffnen',
  appDown: 'Die App antwortet nicht.',
  ourTrouble: 'Bei uns funktioniert gerade etwas nicht.',
  signInNeeded: 'Du musst dich zuerst anmelden.',
  noSuchPage: 'Unter dieser Adresse gibt es keine Seite.',
  otherSite: 'Diese Anfrage kam von einer anderen Website und wurde deshalb abgelehnt.',
  faultyRequest: 'Der Link oder das Formular, über das du hergekommen bist, ist fehlerhaft.',
  badClient:
    'Die Website, die dich hergeschickt hat, ist nicht für die Anmeldung mit {app} eingerichtet.',
  signIn: 'Anmelden',
  tryAgain: 'Noch einmal versuchen',
  backToPage: 'Zurück zur Seite',
  goToApp: 'Zur App',
}
