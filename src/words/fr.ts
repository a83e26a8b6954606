import type { Words } from './en.js'

/** French. The translation is model-made. */
export const fr: Words = {
  signInTitle: 'Se connecter à {app}',
  identifierLabel: 'Votre pseudo ou votre adresse e-mail',
  handleHint: 'Le pseudo est votre nom d’utilisateur complet, comme {example}.',
  emailHint: 'Une adresse e-mail convient si votre compte est chez {provider}.',
  continue: 'Continuer',
  continueAs: 'Continuer en tant que {name}',
  useHandle: 'Utiliser {name}',
  or: 'ou',
  signInWith: 'Se connecter avec {provider}',
  createAccount: 'Créer un compte',
  passwordNote:
    'Votre mot de passe n’est transmis qu’à votre hébergeur, le service qui gère votre compte. Cette application ne le voit jamais.',
  backTo: 'Retour à {app}',
  terms: 'Conditions d’utilisation',
  privacy: 'Politique de confidentialité',
  requestId: 'Si vous demandez de l’aide, indiquez {id}.',
  morePermission:
    '{app} demande des autorisations supplémentaires. Votre hébergeur vous les présentera, et vous pourrez refuser.',
  signedInAs: 'Votre session est ouverte en tant que {names}.',
  unconfirmedHandle: 'compte au pseudo non confirmé',
  signedOutAccount: 'compte déconnecté ici',
  sessionEnded: 'Votre session en tant que {names} a pris fin.',
  adds: 'Continuer ajoute un compte, sans déconnecter personne.',
  replacesOne: 'Continuer avec un autre compte remplace celui-ci.',
  replacesAll: 'Continuer avec un autre compte les remplace tous.',
  returningAdds: 'Vous reconnecter en tant que {names} ne déconnecte personne.',
  othersReplace: 'Tout autre compte remplace {names}.',
  mayAdd: 'Si vous avez déjà une session ici, continuer ajoute un compte à côté du vôtre.',
  mayReplace:
    'Si vous avez déjà une session ici, continuer avec un autre compte remplace le vôtre.',
  full: 'Un navigateur peut garder {count} comptes. Déconnectez-en un pour en ajouter un autre.',
  cannotAdd: 'Impossible d’ajouter un autre compte.',
  identifierMissing: 'Saisissez votre pseudo ou votre adresse e-mail.',
  handleIncomplete: 'Il manque la fin de ce pseudo, c’est-à-dire la partie après le premier point.',
  webAddress: 'Ceci est une adresse web. Connectez-vous avec le compte qu’elle désigne.',
  noProviderThere: 'Aucun hébergeur n’a été trouvé à cette adresse. Vérifiez l’orthographe.',
  mastodonAddress:
    'Cela ressemble à une adresse Mastodon. Cette application demande un compte comme ceux de Bluesky.',
  InvalidRequest:
    'Le lien que vous avez suivi est incorrect. Vous pouvez quand même vous connecter.',
  InvalidIdentifier: 'Ce n’est ni un pseudo ni une adresse e-mail. Vérifiez l’orthographe.',
  AccountNotFound:
    'Ce compte est introuvable. Vérifiez l’orthographe. Pour un compte désactivé, passez par son hébergeur en saisissant l’adresse de celui-ci.',
  InvalidReturnTo:
    'Le lien que vous avez suivi mène hors de cette application. Vous pouvez quand même vous connecter.',
  UnsupportedServer: 'Cet hébergeur ne permet pas de se connecter à cette application.',
  ForbiddenHost: 'Cette application n’a pas le droit de contacter cet hébergeur.',
  LoginExpired:
    'Cette connexion a expiré ou a commencé dans un autre navigateur. Réessayez en autorisant les cookies.',
  IssuerMismatch:
    'Nous n’avons pas pu confirmer que le compte est chez cet hébergeur, et n’avons donc pas ouvert de session.',
  AccountMismatch: 'Vous avez approuvé un autre compte que celui saisi. Veuillez réessayer.',
  AccessDenied: 'La connexion a été annulée.',
  CrossOriginRequest:
    'Un autre site a lancé cette connexion. Ne continuez que si ce compte est le vôtre.',
  AccountDenied: 'Ce compte n’est pas autorisé à utiliser cette application.',
  RateLimitExceeded: 'Trop de tentatives. Veuillez patienter une minute.',
  UpstreamFailure:
    'Nous n’avons pas pu joindre votre hébergeur. Veuillez réessayer dans un instant.',
  UpstreamTimeout: 'Votre hébergeur ne répond pas. Veuillez réessayer dans un instant.',
  signedOut: 'Votre session a été fermée. Veuillez vous reconnecter.',
  tryLater: 'La connexion est impossible pour le moment. Veuillez réessayer dans un instant.',
  notFinished: 'La connexion n’a pas abouti. Veuillez réessayer.',
  backgroundTitle: 'Autoriser {app} à agir en votre absence\u00a0?',
  backgroundEffect:
    '{app} pourra agir en tant que {name} en votre absence, même après votre déconnexion, jusqu’au {date}.',
  backgroundStop:
    'Pour y mettre fin plus tôt, retirez cet accès de vos appareils dans cette application, déconnectez-vous partout ou révoquez-le chez votre hébergeur.',
  backgroundConfirm: 'Votre hébergeur peut vous demander de confirmer.',
  allow: 'Autoriser',
  notNow: 'Pas maintenant',
  signOutTitle: 'Se déconnecter de {app}\u00a0?',
  signOut: 'Se déconnecter',
  signedOutTitle: 'Votre session sur {app} est fermée',
  unavailableTitle: 'Cette page est indisponible pour le moment',
  refusedTitle: 'Impossible d’ouvrir cette page',
  appDown: 'L’application ne répond pas.',
  ourTrouble: 'Un problème est survenu de notre côté.',
  signInNeeded: 'Vous devez d’abord vous connecter.',
  noSuchPage: 'Il n’y a aucune page à cette adresse.',
  otherSite: 'Cette demande venait d’un autre site, et a donc été refusée.',
  faultyRequest: 'Le lien ou le formulaire que vous avez utilisé est incorrect.',
  badClient: 'Le site d’où vous venez n’est pas configuré pour la connexion avec {app}.',
  signIn: 'Se connecter',
  tryAgain: 'Réessayer',
  backToPage: 'Retour à la page',
  goToApp: 'Aller à l’application',
}
