// The office's page. A module that is not in this folder is the site's own, and so is served beside these.

import { drawAccount } from "./account.js";
import { drawBanner } from "./banner.js";
import { drawFleet, keepingPlace } from "./fleet.js";
import "./icons.js";
import { onChange } from "./live.js";
import { drawSite, route } from "./site-view.js";
import "./theme.js";

onChange(() => keepingPlace(() => [drawBanner, drawAccount, drawFleet, drawSite].forEach((draw) => draw())));
route();
