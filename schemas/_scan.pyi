from feedsieve.schemas.general import Plan as Plan
from feedsieve.schemas.general import splice as splice
