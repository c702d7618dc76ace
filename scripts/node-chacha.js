// Stands in for the cipher that age's library brings, which is written in JavaScript and is much slower than the
// same one in Node. It only passes the arguments on. The tests read the result with the stock age.
import { createCipheriv, createDecipheriv } from 'node:crypto';

const CIPHER = 'chacha20-poly1305';
const OPTIONS = { authTagLength: 16 };

export const chacha20poly1305 = (key, nonce) => ({
  encrypt(plain) {
    const cipher = createCipheriv(CIPHER, key, nonce, OPTIONS);
    return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  },
  decrypt(sealed) {
    const cipher = createDecipheriv(CIPHER, key, nonce, OPTIONS).setAuthTag(sealed.subarray(-OPTIONS.authTagLength));
    return Buffer.concat([cipher.update(sealed.subarray(0, -OPTIONS.authTagLength)), cipher.final()]);
  },
});
